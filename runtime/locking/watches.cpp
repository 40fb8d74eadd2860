#include "runtime/locking/watches.hpp"

#include <cstring>

#include "base/futex.hpp"

namespace shmtx::detail {
namespace {

/// Wakes at once, whereas `Latch::wake` waits until the latch is let go. The flag is set only
/// afterwards, so it never claims a wake-up that this process died before making.
void wake_and_flag(Latch& latch, LockRecord& record, LockFlag flag) {
  std::atomic<std::uint32_t>& wakeups = latch.memory().slot(record.slot).wakeups;
  ++wakeups;
  futex_wake(wakeups);
  set_flag(latch, record, flag, true);
}

Version* live_version(const Memory& memory, ObjectIndex index) {
  const BlockRef ref = memory.entry(index).newest.get();
  return ref != BlockRef::null && memory.version(ref).type.is_object() ? &memory.version(ref)
                                                                       : nullptr;
}

}  // namespace

bool has_items(const Memory& memory, const LockRecord& consumer) {
  Version* front = live_version(memory, consumer.front_end.get());
  Version* back = live_version(memory, consumer.index);
  return front == nullptr || back == nullptr || front->type.bits() != back->type.bits() ||
         std::memcmp(front->bytes(), back->bytes(), back->type.size()) != 0;
}

void announce_change(Latch& latch, ObjectIndex index) {
  bool has_consumers = false;
  for_each_in_queue(latch.memory(), index, [&](LockRecord& record) {
    has_consumers |= is_consumer(record);
    if (record.held.get() == LockMode::watch && !has_flag(record, LockFlag::woken)) {
      wake_and_flag(latch, record, LockFlag::woken);
    }
  });
  if (has_consumers) ensure_alerted(latch, index);
}

void ensure_alerted(Latch& latch, ObjectIndex back_end) {
  const Memory& memory = latch.memory();
  Token running = Token::none;
  for_each_in_queue(memory, back_end, [&](const LockRecord& record) {
    if (has_flag(record, LockFlag::has_turn)) running = memory.slot(record.slot).owner;
  });
  if (running == Token::none) return alert_consumers(latch, back_end);

  // One of the same process would die with it, and so is only the second choice.
  LockRecord* chosen = nullptr;
  for (BlockRef ref = memory.entry(back_end).locks.get(); ref != BlockRef::null;) {
    LockRecord& record = memory.lock(ref);
    ref = record.next_in_queue.get();
    if (!is_consumer(record) || has_flag(record, LockFlag::has_turn)) continue;
    const Token owner = memory.slot(record.slot).owner;
    if (owner != running && (has_flag(record, LockFlag::alerted) || memory.is_alive(owner))) {
      chosen = &record;
      break;
    }
    if (owner == running && chosen == nullptr) chosen = &record;
  }
  if (chosen != nullptr && !has_flag(*chosen, LockFlag::alerted)) {
    wake_and_flag(latch, *chosen, LockFlag::alerted);
  }
}

void alert_consumers(Latch& latch, ObjectIndex back_end, const LockRecord* leaving) {
  const Memory& memory = latch.memory();
  Token first = Token::none;
  for (BlockRef ref = memory.entry(back_end).locks.get(); ref != BlockRef::null;) {
    LockRecord& record = memory.lock(ref);
    ref = record.next_in_queue.get();
    if (!is_consumer(record) || has_flag(record, LockFlag::has_turn) || &record == leaving)
      continue;
    const Token owner = memory.slot(record.slot).owner;
    if (owner == first || !memory.is_alive(owner)) continue;
    wake_and_flag(latch, record, LockFlag::alerted);
    if (std::exchange(first, owner) != Token::none) return;
  }
}

}  // namespace shmtx::detail
