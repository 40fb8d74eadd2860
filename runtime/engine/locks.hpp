// Read and write locks on objects. Each entry has one queue of records, held and waiting, in order
// of arrival. Nobody grants a lock to another: a release only wakes waiters, and each takes its own
// turn.
#pragma once

#include <shmtx/detail/function_ref.hpp>

#include "runtime/engine/room.hpp"

namespace shmtx::detail {

/// The slot's record on an object, added holding nothing if it has none. May let go of the latch.
LockRecord& lock_record(Latch& latch, Room& room, SlotIndex slot, ObjectIndex index);

/// Calls `visit` with each record that stands in the way of one that is waiting, until it returns
/// false. Those are conflicting holders and, unless it is an upgrade, conflicting earlier waiters.
/// Returns whether there was any.
bool for_each_blocker(const Memory& memory, const LockRecord& waiter,
                      FunctionRef<bool(const LockRecord&)> visit);

/// Sets what a record holds and ends its wait, if any. Wakes whoever that lets through.
void settle_lock(Latch& latch, LockRecord& record, LockMode held);

/// Turns the slot's write lock on an object, if it has one, into a read lock.
void downgrade_lock(Latch& latch, SlotIndex slot, ObjectIndex index);

void release_locks(Latch& latch, Slot& slot);

void wake_watchers(Latch& latch, const Entry& entry);

/// Calls `visit` with each record of a list that is linked through `next`.
template <class Visit>
void for_each_lock(const Memory& memory, BlockRef first, Cell<BlockRef> LockRecord::* next,
                   Visit visit) {
  for (BlockRef ref = first; ref != BlockRef::null; ref = (memory.lock(ref).*next).get()) {
    visit(memory.lock(ref));
  }
}

inline bool locks_conflict(LockMode a, LockMode b) {
  return std::min(a, b) >= LockMode::read && std::max(a, b) == LockMode::write;
}

}  // namespace shmtx::detail
