#include "runtime/locking/slot_lease.hpp"

#include <unordered_map>

#include "base/atomic.hpp"
#include "base/fail.hpp"
#include "runtime/locking/lock_table.hpp"
#include "runtime/memory/hand_back.hpp"
#include "runtime/mvcc/staging.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {
namespace {

/// Threads settle on slots of their own, whose cache lines then stay put.
thread_local std::uint32_t favourite_slot = 0;

/// If a collection passed this slot before the store, the second look sees at least what it saw,
/// and what the second look agrees with is something that the collection kept.
template <class Choose>
Timestamp publish_snapshot(Slot& slot, Choose choose) {
  for (Timestamp snapshot = choose();;) {
    slot.snapshot = snapshot;
    if (const Timestamp published = std::exchange(snapshot, choose()); published == snapshot) {
      return snapshot;
    }
  }
}

bool holds_nothing(const Slot& slot) {
  return slot.staged.get() == BlockRef::null && slot.chunk.get() == BlockRef::null &&
         slot.locks.get() == BlockRef::null && slot.branch.get() == ObjectId::null;
}

/// For a slot whose owner is done with it, one way or another.
void vacate(Latch& latch, Slot& slot) {
  slot.snapshot = Timestamp::none;
  if (is_prepared(latch.memory(), slot)) {
    slot.owner = Token::region;
  } else {
    empty_slot(latch, slot);
    slot.global.plain_store(0);
    slot.owner = Token::none;
  }
}

/// A record that is staged is not committed yet; one that is neither has been destroyed.
bool is_finished_branch(const Memory& memory, const Slot& slot) {
  return slot.branch.get() != ObjectId::null && slot.staged.get() == BlockRef::null &&
         !is_prepared(memory, slot);
}

}  // namespace

bool SlotLease::try_claim(std::uint32_t index) {
  Header& header = memory_->header();
  Slot& slot = header.slots[index];
  Token vacant = Token::none;
  if (slot.owner.load(std::memory_order_relaxed) != vacant) return false;
  raise_to(header.slots_ever_used, index + 1);
  if (!slot.owner.compare_exchange_strong(vacant, memory_->token())) return false;
  slot_ = &slot;
  index_ = SlotIndex{favourite_slot = index};
  return true;
}

// Not inlined, so that a fiber which has moved to another thread uses that one's favourite.
[[gnu::noinline]] void SlotLease::claim(const Memory& memory, Deadline deadline) {
  memory_ = &memory;
  deadline_ = deadline;
  const bool known =
      favourite_slot < memory.header().slots_ever_used.load(std::memory_order_relaxed);
  if (known && try_claim(favourite_slot)) return;
  for (const bool after_sweep : {false, true}) {
    if (after_sweep) sweep_slots(memory, deadline);
    for (std::uint32_t index = 0; index < limits::open_transactions; ++index) {
      if (try_claim(index)) return;
    }
  }
  fail(Errc::limit_exceeded, "{} has {} open transactions, which is the limit; end some",
       quote_path(memory.region()), limits::open_transactions);
}

void SlotLease::release() noexcept {
  if (slot_ == nullptr) return;
  Slot& slot = *std::exchange(slot_, nullptr);
  if (memory_->is_inherited()) return;
  note_blocks_handed_back(memory_->header());
  slot.snapshot.store(Timestamp::none, std::memory_order_release);
  // Others empty the slot of a branch, so only the latch tells us that they are done with it.
  if (holds_nothing(slot) && slot.global.get() == 0) {
    return slot.owner.store(Token::none, std::memory_order_release);
  }
  try {
    Latch latch{*memory_, deadline_};
    vacate(latch, slot);
  } catch (const Error&) {
    slot.owner = Token::abandoned;
  }
}

Timestamp SlotLease::snapshot_latest() const {
  return publish_snapshot(*slot_,
                          [&header = memory_->header()] { return header.commits.clock.load(); });
}

// Every acknowledged commit is durable or deferred. So unless a deferred one is past `durable`,
// that is a snapshot which needs no wait.
SlotLease::Stable SlotLease::snapshot_stable() const {
  const Header& header = memory_->header();
  const Timestamp snapshot = publish_snapshot(*slot_, [&] {
    const Timestamp durable = header.commits.durable;
    return header.commits.last_deferred.get() <= durable ? durable : header.commits.clock.load();
  });
  return {snapshot, std::min(snapshot, header.commits.last_sync.get())};
}

void empty_slot(Latch& latch, Slot& slot) {
  while (slot.staged.get() != BlockRef::null) discard_first_staged(latch, slot);
  if (slot.chunk.get() != BlockRef::null) {
    free_block(latch, slot.chunk.get());
    latch.journalled_store(slot.chunk, BlockRef::null);
    latch.end_step();
  }
  release_locks(latch, slot);
  // Last, so that a sweep comes back for a finished branch that a death left half emptied.
  if (slot.branch.get() != ObjectId::null) {
    Header& header = latch.header();
    header.branches.last_end.plain_store(header.commits.clock);
    latch.journalled_store(header.branches.count, header.branches.count.get() - 1);
    latch.journalled_store(slot.branch, ObjectId::null);
    latch.end_step();
  }
}

bool is_prepared(const Memory& memory, const Slot& slot) {
  return slot.branch.get() != ObjectId::null &&
         newest_version(memory, slot.branch.get()) != nullptr;
}

void set_branch(Latch& latch, Slot& slot, ObjectId record) {
  latch.journalled_store(slot.branch, record);
  latch.journalled_store(latch.header().branches.count, latch.header().branches.count.get() + 1);
}

bool reclaim_if_abandoned(Latch& latch, SlotIndex index) {
  const Memory& memory = latch.memory();
  Slot& slot = memory.slot(index);
  const Token owner = slot.owner;
  const bool dead = !memory.is_alive(owner);
  if (!dead && !is_finished_branch(memory, slot)) return false;
  if (dead || owner == Token::region) {
    vacate(latch, slot);
  } else {
    empty_slot(latch, slot);
  }
  return true;
}

void sweep_slots(const Memory& memory, Deadline deadline) {
  std::unordered_map<Token, bool> alive;
  std::optional<Latch> latch;
  for (Slot& slot : std::span{memory.header().slots}.first(memory.header().slots_ever_used)) {
    const Token owner = slot.owner;
    if (owner == Token::none) continue;
    const auto [known, first_seen] = alive.try_emplace(owner);
    if (first_seen) known->second = memory.is_alive(owner);
    const bool ownerless = !known->second || owner == Token::region;
    if (!ownerless && slot.branch.get() == ObjectId::null) continue;

    if (!latch) latch.emplace(memory, deadline);
    if (slot.owner != owner) continue;
    if (ownerless) {
      vacate(*latch, slot);
    } else if (is_finished_branch(memory, slot)) {
      empty_slot(*latch, slot);
    }
  }
}

}  // namespace shmtx::detail
