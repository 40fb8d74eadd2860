// Read and write locks on objects. Each entry has one queue of records, held and waiting, in order
// of arrival. Nobody grants a lock to another: a release only wakes waiters, and each takes its own
// turn.
//
// A few of the waiting requests poll for deaths on behalf of all (lock_wait.cpp). They belong to
// different processes, and a queue in which two processes wait has at least two, so one death never
// leaves it with none. Where they stand in the queue does not matter. Newcomers, which are awake
// anyway, take the job when it is free, so a sleeper seldom has to be woken for it.
#pragma once

#include <shmtx/detail/function_ref.hpp>

#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

/// The slot's record on an object, added holding nothing if it has none. May let go of the latch.
LockRecord& lock_record(Latch& latch, GrowingAllocator& allocator, SlotIndex slot,
                        ObjectIndex index);

/// Calls `visit` with each record that stands in the way of one that is waiting, until it returns
/// false. Those are conflicting holders and, unless it is an upgrade, conflicting earlier waiters.
/// Returns whether there was any.
bool for_each_blocker(const Memory& memory, const LockRecord& waiter,
                      FunctionRef<bool(const LockRecord&)> visit);

/// Null if nothing stands in the way.
const LockRecord* first_blocker(const Memory& memory, const LockRecord& waiter);

/// The earliest request that waits for an object. There must be one.
const LockRecord& first_request(const Memory& memory, ObjectIndex index);

/// Makes a request that is about to sleep one of those that poll, unless its queue has enough.
/// Returns how many requests wait there.
std::size_t offer_to_poll(Latch& latch, LockRecord& request);

/// Wakes the requests that nothing blocks once more, since whoever woke them may have died first.
void repeat_wakes(Latch& latch, ObjectIndex index);

/// Sets what a record holds and ends its wait, if any. Wakes whoever that lets through.
void settle_lock(Latch& latch, LockRecord& record, LockMode held);

/// Turns the slot's write lock on an object, if it has one, into a read lock.
void downgrade_lock(Latch& latch, SlotIndex slot, ObjectIndex index);

/// Frees every record of the slot's except `kept`, and wakes whoever that lets through.
void release_locks(Latch& latch, Slot& slot, const LockRecord* kept = nullptr);

/// Calls `visit` with each record of a list that is linked through `next`.
template <class Visit>
void for_each_lock(const Memory& memory, BlockRef first, Cell<BlockRef> LockRecord::* next,
                   Visit visit) {
  for (BlockRef ref = first; ref != BlockRef::null; ref = (memory.lock(ref).*next).get()) {
    visit(memory.lock(ref));
  }
}

template <class Visit>
void for_each_in_queue(const Memory& memory, ObjectIndex index, Visit visit) {
  for_each_lock(memory, memory.entry(index).locks.get(), &LockRecord::next_in_queue, visit);
}

inline bool is_waiting(const LockRecord& record) { return record.wanted.get() != LockMode::none; }

/// For a record that is waiting.
inline bool is_upgrade(const LockRecord& record) { return record.held.get() != LockMode::none; }

inline bool has_flag(const LockRecord& record, LockFlag flag) {
  return (record.flags.get() & raw(flag)) != 0;
}

/// A step of its own, if it changes anything.
void set_flag(Latch& latch, LockRecord& record, LockFlag flag, bool on);

inline bool locks_conflict(LockMode a, LockMode b) {
  return std::min(a, b) >= LockMode::read && std::max(a, b) == LockMode::write;
}

}  // namespace shmtx::detail
