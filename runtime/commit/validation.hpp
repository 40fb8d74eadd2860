// Validation: the test, under the latch and just before the commit point, that a transaction which
// ran without locks may be ordered after every commit so far.
#pragma once

#include <span>

#include "nested/access_set.hpp"
#include "runtime/locking/lock_wait.hpp"

namespace shmtx::detail {

enum class Validity : std::uint8_t {
  valid,
  changed,  ///< Another commit has changed an object that it used.
  locked,   ///< Another transaction holds a lock that this commit would break.
};

/// Whether the transaction changes or destroys an object that existed before it.
inline bool is_update(const Access& access) {
  return access.effect != Effect::none && access.original != nullptr;
}

/// Under `Isolation::snapshot` only updates are tested. Frees the locks of the dead that it meets.
Validity validate(Latch& latch, const Locker& locker, std::span<const Access> accesses,
                  Isolation isolation);

}  // namespace shmtx::detail
