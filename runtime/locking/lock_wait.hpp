// Asking for a lock, and waiting for it.
#pragma once

#include "runtime/locking/lock_table.hpp"

namespace shmtx::detail {

/// The transaction that asks for a lock, with what the deadlock policy needs to know of it.
struct Locker {
  SlotIndex slot{};
  std::uint64_t age = 0;     ///< Smaller is older. A rerun keeps it.
  std::uint64_t global = 0;  ///< As in `Slot`.

  /// The global transaction whose prepared branches it is finishing, and whose locks it may ignore.
  std::uint64_t finishing = 0;

  /// Its waits can close no cycle, so the deadlock policy leaves them alone.
  bool patient = false;
  std::atomic<bool> interrupted = false;
};

enum class LockOutcome {
  granted,
  gave_way,     ///< To prevent or break a deadlock.
  same_global,  ///< Another branch of its own global transaction holds the lock.
  interrupted,
  timed_out,
};

/// Waits for a lock until the latch's deadline, letting go of the latch meanwhile. If it throws,
/// the request may be left in the queue, and the slot must ask for no other.
LockOutcome acquire_lock(Latch& latch, GrowingAllocator& allocator, const Locker& locker,
                         ObjectIndex index, LockMode mode);

/// Whether `holder` belongs to a prepared branch that `locker` is finishing.
bool is_being_finished(const Memory& memory, const LockRecord& holder, const Locker& locker);

}  // namespace shmtx::detail
