#include "runtime/locking/lock_table.hpp"

#include <algorithm>
#include <array>

#include "base/assert.hpp"
#include "runtime/locking/watches.hpp"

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

/// The slot's record on an object, or null. It searches the slot's own list if that is short, since
/// the object's queue may be long.
LockRecord* find_lock(const Memory& memory, SlotIndex slot_index, ObjectIndex index) {
  constexpr std::uint32_t short_list = 8;
  const Slot& slot = memory.slot(slot_index);
  BlockRef ref = slot.locks.get();
  if (slot.lock_count.get() > short_list || memory.entry(index).locks.get() == BlockRef::null) {
    ref = link_to_lock(memory, slot_index, index).get();
  }
  while (ref != BlockRef::null && memory.lock(ref).index != index) {
    ref = memory.lock(ref).next_owned.get();
  }
  return ref != BlockRef::null ? &memory.lock(ref) : nullptr;
}

/// A new request takes the job of polling while fewer than `most_pollers` processes poll in its
/// queue. A sleeping request is woken to take it only when there are fewer than `least_pollers`.
constexpr std::size_t most_pollers = 4;
constexpr std::size_t least_pollers = 2;

/// What one pass over an object's queue finds.
struct QueueSummary {
  void add(const Memory& memory, const LockRecord& record) {
    strongest = std::max(strongest, record.held.get());
    holders += record.held.get() >= LockMode::read ? 1U : 0U;
    if (!is_waiting(record)) return;
    ++requests;
    upgrades += is_upgrade(record) ? 1U : 0U;
    if (!has_flag(record, LockFlag::polls)) return;
    ++polling_requests;
    add_poller(memory.slot(record.slot).owner);
  }

  /// False if the process polls already, or enough do.
  bool add_poller(Token process) {
    if (poller_count == most_pollers || std::ranges::count(pollers, process) > 0) return false;
    pollers[poller_count++] = process;
    return true;
  }

  LockMode strongest = LockMode::none;  ///< Of the modes that are held.
  std::size_t holders = 0;
  std::size_t requests = 0;
  std::size_t upgrades = 0;
  std::size_t polling_requests = 0;
  std::size_t poller_count = 0;
  std::array<Token, most_pollers> pollers{};
};

/// Calls `visit` with each record of an object's queue, and sums them up.
template <class Visit>
QueueSummary summarize_queue(const Memory& memory, ObjectIndex index, Visit visit) {
  QueueSummary queue;
  for_each_in_queue(memory, index, [&](const LockRecord& record) {
    queue.add(memory, record);
    visit(record);
  });
  return queue;
}

QueueSummary summarize_queue(const Memory& memory, ObjectIndex index) {
  return summarize_queue(memory, index, [](const LockRecord&) {});
}

/// Has a request that polls look at its queue at its next tick, which takes no system call.
void notify_if_polling(const Memory& memory, const LockRecord& record) {
  if (has_flag(record, LockFlag::polls)) ++memory.slot(record.slot).wakeups;
}

/// Wakes the requests that nothing blocks, and with `again` even those that were woken before. It
/// must agree with `for_each_blocker`, but needs only one pass for the whole queue.
void wake_unblocked(Latch& latch, ObjectIndex index, const QueueSummary& queue, bool again) {
  const Memory& memory = latch.memory();
  LockMode wanted_earlier = LockMode::none;
  for (BlockRef ref = memory.entry(index).locks.get(); ref != BlockRef::null;) {
    LockRecord& record = memory.lock(ref);
    ref = record.next_in_queue.get();
    if (!is_waiting(record)) continue;
    const LockMode wanted = record.wanted.get();
    const bool blocked = is_upgrade(record)
                             ? queue.holders > 1
                             : locks_conflict(std::max(queue.strongest, wanted_earlier), wanted);
    if (!blocked && (again || !has_flag(record, LockFlag::woken))) {
      latch.wake(record.slot);
      set_flag(latch, record, LockFlag::woken, true);
    }
    wanted_earlier = std::max(wanted_earlier, wanted);
    if (wanted_earlier == LockMode::write && queue.upgrades == 0) return;
  }
}

/// Wakes sleeping requests to poll, if too few do. It takes the latest arrivals, which will keep
/// the job for longest.
void appoint_pollers(Latch& latch, ObjectIndex index, QueueSummary& queue) {
  const Memory& memory = latch.memory();
  while (queue.poller_count < least_pollers && queue.polling_requests < queue.requests) {
    LockRecord* chosen = nullptr;
    for_each_in_queue(memory, index, [&](LockRecord& record) {
      if (is_waiting(record) && memory.slot(record.slot).owner != queue.pollers[0])
        chosen = &record;
    });
    if (chosen == nullptr) return;
    latch.wake(chosen->slot);
    set_flag(latch, *chosen, LockFlag::polls, true);
    queue.add_poller(memory.slot(chosen->slot).owner);
    ++queue.polling_requests;
  }
}

/// For when a record has given up a lock, its request or the job of polling.
void advance_queue(Latch& latch, ObjectIndex index) {
  const Memory& memory = latch.memory();
  QueueSummary queue = summarize_queue(
      memory, index, [&](const LockRecord& record) { notify_if_polling(memory, record); });
  if (queue.requests == 0) return;
  wake_unblocked(latch, index, queue, false);
  appoint_pollers(latch, index, queue);
}

}  // namespace

LockRecord& lock_record(Latch& latch, GrowingAllocator& allocator, SlotIndex slot_index,
                        ObjectIndex index) {
  const Memory& memory = latch.memory();
  if (LockRecord* own = find_lock(memory, slot_index, index)) return *own;
  const BlockRef ref = allocator.allocate(latch, sizeof(LockRecord));
  Slot& slot = memory.slot(slot_index);
  LockRecord& record = memory.lock(ref);
  record.next_in_queue.plain_store(BlockRef::null);
  record.next_owned.plain_store(slot.locks.get());
  record.held.plain_store(LockMode::none);
  record.wanted.plain_store(LockMode::none);
  record.flags.plain_store(0);
  record.front_end.plain_store(ObjectIndex::null);
  record.index = index;
  record.slot = slot_index;
  latch.journalled_store(link_to_lock(memory, slot_index, index), ref);
  latch.journalled_store(slot.locks, ref);
  latch.journalled_store(slot.lock_count, slot.lock_count.get() + 1);
  latch.end_step();
  return record;
}

bool for_each_blocker(const Memory& memory, const LockRecord& waiter,
                      FunctionRef<bool(const LockRecord&)> visit) {
  const LockMode wanted = waiter.wanted.get();
  bool queues_behind = !is_upgrade(waiter);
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

const LockRecord* first_blocker(const Memory& memory, const LockRecord& waiter) {
  const LockRecord* first = nullptr;
  for_each_blocker(memory, waiter, [&](const LockRecord& other) {
    first = &other;
    return false;
  });
  return first;
}

const LockRecord& first_request(const Memory& memory, ObjectIndex index) {
  const LockRecord* record = &memory.lock(memory.entry(index).locks.get());
  while (!is_waiting(*record)) record = &memory.lock(record->next_in_queue.get());
  return *record;
}

void set_flag(Latch& latch, LockRecord& record, LockFlag flag, bool on) {
  if (has_flag(record, flag) == on) return;
  latch.journalled_store(record.flags, record.flags.get() ^ raw(flag));
  latch.end_step();
}

// An upgrade always polls, since it may wait for a holder that the front of the queue does not.
std::size_t offer_to_poll(Latch& latch, LockRecord& request) {
  const Memory& memory = latch.memory();
  QueueSummary queue = summarize_queue(memory, request.index);
  if (queue.add_poller(memory.slot(request.slot).owner) || is_upgrade(request)) {
    for_each_in_queue(memory, request.index,
                      [&](const LockRecord& other) { notify_if_polling(memory, other); });
    set_flag(latch, request, LockFlag::polls, true);
  }
  return queue.requests;
}

void repeat_wakes(Latch& latch, ObjectIndex index) {
  wake_unblocked(latch, index, summarize_queue(latch.memory(), index), true);
}

void settle_lock(Latch& latch, LockRecord& record, LockMode held) {
  const bool affects_others =
      held < std::max(record.held.get(), record.wanted.get()) || has_flag(record, LockFlag::polls);
  latch.journalled_store(record.held, held);
  if (is_waiting(record)) {
    latch.journalled_store(record.wanted, LockMode::none);
    latch.journalled_store(latch.memory().slot(record.slot).waiting_on, BlockRef::null);
    const std::uint32_t flags = record.flags.get();
    if (flags != 0)
      latch.journalled_store(record.flags, flags & ~(raw(LockFlag::woken) | raw(LockFlag::polls)));
  }
  latch.end_step();
  if (affects_others) advance_queue(latch, record.index);
}

void downgrade_lock(Latch& latch, SlotIndex slot, ObjectIndex index) {
  LockRecord* record = find_lock(latch.memory(), slot, index);
  if (record != nullptr && record->held.get() == LockMode::write) {
    settle_lock(latch, *record, LockMode::read);
  }
}

void release_locks(Latch& latch, Slot& slot, const LockRecord* kept) {
  const Memory& memory = latch.memory();
  for (Cell<BlockRef>* link = &slot.locks; link->get() != BlockRef::null;) {
    const BlockRef ref = link->get();
    LockRecord& record = memory.lock(ref);
    if (&record == kept) {
      link = &record.next_owned;
      continue;
    }
    SHMTX_ASSERT(&memory.slot(record.slot) == &slot && slot.lock_count.get() > 0);
    const ObjectIndex index = record.index;
    const bool leaves_items =
        (has_flag(record, LockFlag::has_turn) || has_flag(record, LockFlag::alerted)) &&
        has_items(memory, record);
    // The next consumers are woken before this one's record goes, so that the items still have a
    // consumer awake if this process dies in between.
    if (leaves_items) alert_consumers(latch, index, &record);
    latch.journalled_store(link_to_lock(memory, record.slot, index), record.next_in_queue.get());
    latch.journalled_store(*link, record.next_owned.get());
    latch.journalled_store(slot.lock_count, slot.lock_count.get() - 1);
    if (slot.waiting_on.get() == ref) latch.journalled_store(slot.waiting_on, BlockRef::null);
    if (slot.doomed.get() != 0 && slot.lock_count.get() == 0)
      latch.journalled_store(slot.doomed, 0);
    free_block(latch, ref);
    latch.end_step();
    advance_queue(latch, index);
  }
}

}  // namespace shmtx::detail
