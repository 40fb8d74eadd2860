#include "runtime/engine/locks.hpp"

namespace shmtx::detail {
namespace {

/// The link that leads to the slot's record on an object, or the null link at the queue's end.
Cell<BlockRef>& link_to_lock(const Memory& memory, SlotIndex slot, ObjectIndex index) {
  Cell<BlockRef>* link = &memory.entry(index).locks;
  while (link->get() != BlockRef::null && memory.lock(link->get()).slot != slot) {
    link = &memory.lock(link->get()).next_in_queue;
  }
  return *link;
}

void wake_unblocked(Latch& latch, ObjectIndex index) {
  const Memory& memory = latch.memory();
  for_each_lock(memory, memory.entry(index).locks.get(), &LockRecord::next_in_queue,
                [&](const LockRecord& record) {
                  if (record.wanted.get() != LockMode::none &&
                      !for_each_blocker(memory, record, [](const LockRecord&) { return false; })) {
                    latch.wake(record.slot);
                  }
                });
}

}  // namespace

LockRecord& lock_record(Latch& latch, Room& room, SlotIndex slot_index, ObjectIndex index) {
  const Memory& memory = latch.memory();
  if (const BlockRef own = link_to_lock(memory, slot_index, index).get(); own != BlockRef::null) {
    return memory.lock(own);
  }
  const BlockRef ref = room.allocate(latch, sizeof(LockRecord));
  Slot& slot = memory.slot(slot_index);
  LockRecord& record = memory.lock(ref);
  record.next_in_queue.put(BlockRef::null);
  record.next_owned.put(slot.locks.get());
  record.held.put(LockMode::none);
  record.wanted.put(LockMode::none);
  record.index = index;
  record.slot = slot_index;
  latch.set(link_to_lock(memory, slot_index, index), ref);
  latch.set(slot.locks, ref);
  latch.set(slot.lock_count, slot.lock_count.get() + 1);
  latch.end_step();
  return record;
}

bool for_each_blocker(const Memory& memory, const LockRecord& waiter,
                      FunctionRef<bool(const LockRecord&)> visit) {
  const LockMode wanted = waiter.wanted.get();
  bool queues_behind = waiter.held.get() == LockMode::none;
  bool blocked = false;
  for (BlockRef ref = memory.entry(waiter.index).locks.get(); ref != BlockRef::null;) {
    const LockRecord& other = memory.lock(ref);
    ref = other.next_in_queue.get();
    if (&other == &waiter) {
      queues_behind = false;
    } else if (locks_conflict(other.held.get(), wanted) ||
               (queues_behind && locks_conflict(other.wanted.get(), wanted))) {
      blocked = true;
      if (!visit(other)) break;
    }
  }
  return blocked;
}

void settle_lock(Latch& latch, LockRecord& record, LockMode held) {
  const bool gives_way = held < std::max(record.held.get(), record.wanted.get());
  latch.set(record.held, held);
  if (record.wanted.get() != LockMode::none) {
    latch.set(record.wanted, LockMode::none);
    latch.set(latch.memory().slot(record.slot).waiting_on, BlockRef::null);
  }
  latch.end_step();
  if (gives_way) wake_unblocked(latch, record.index);
}

void downgrade_lock(Latch& latch, SlotIndex slot, ObjectIndex index) {
  const BlockRef ref = link_to_lock(latch.memory(), slot, index).get();
  if (ref != BlockRef::null && latch.memory().lock(ref).held.get() == LockMode::write) {
    settle_lock(latch, latch.memory().lock(ref), LockMode::read);
  }
}

void release_locks(Latch& latch, Slot& slot) {
  const Memory& memory = latch.memory();
  while (slot.locks.get() != BlockRef::null) {
    const BlockRef ref = slot.locks.get();
    const LockRecord& record = memory.lock(ref);
    latch.set(link_to_lock(memory, record.slot, record.index), record.next_in_queue.get());
    latch.set(slot.locks, record.next_owned.get());
    latch.set(slot.lock_count, slot.lock_count.get() - 1);
    if (slot.waiting_on.get() == ref) latch.set(slot.waiting_on, BlockRef::null);
    if (slot.doomed.get() != 0 && slot.lock_count.get() == 0) latch.set(slot.doomed, 0);
    free_block(latch, ref);
    latch.end_step();
    wake_unblocked(latch, record.index);
  }
}

void wake_watchers(Latch& latch, const Entry& entry) {
  for_each_lock(latch.memory(), entry.locks.get(), &LockRecord::next_in_queue,
                [&](const LockRecord& record) {
                  if (record.held.get() == LockMode::watch) latch.wake(record.slot);
                });
}

}  // namespace shmtx::detail
