// Deadlock detection and prevention: deciding which of the transactions that wait for each other
// gives way. A request gives way by ending its own wait. It makes another transaction give way by
// "dooming" it: it sets `Slot::doomed` and wakes it.
#pragma once

#include <optional>
#include <vector>

#include "runtime/locking/lock_wait.hpp"

namespace shmtx::detail {

/// Why a request is to stop waiting.
struct Refusal {
  LockOutcome outcome;
  std::vector<SlotIndex> causes;  ///< Those it gives way to. If one is dead, it tries again.
};

/// Applies the region's deadlock policy to a request that is blocked, which may doom other
/// transactions. Unset if the request may go on waiting.
std::optional<Refusal> judge_wait(Latch& latch, const Locker& locker, const LockRecord& request,
                                  Clock::duration waited);

/// Whether the mere passing of time can change what `judge_wait` says.
bool is_wait_timed(const Header& header, const Locker& locker);

}  // namespace shmtx::detail
