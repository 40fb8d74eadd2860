#include "runtime/locking/slot_lease.hpp"

#include "base/assert.hpp"
#include "base/atomic.hpp"
#include "base/fail.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/memory/hand_back.hpp"

namespace shmtx::detail {
namespace {

/// The slot that this thread last had. It tries that one first, so that a slot's cache lines stay
/// with one core.
thread_local std::uint32_t favourite_slot = 0;

bool holds_nothing(const Slot& slot) {
  return slot.staged.get() == BlockRef::null && slot.chunk.get() == BlockRef::null &&
         slot.locks.get() == BlockRef::null && slot.branch.get() == ObjectId::null;
}

}  // namespace

bool SlotLease::try_claim(std::uint32_t index) {
  Header& header = memory_->header();
  Slot& slot = header.slots[index];
  Token vacant = Token::none;
  if (slot.owner.load(std::memory_order_relaxed) != vacant) return false;
  raise_to(header.slots_ever_used, index + 1);
  if (!slot.owner.compare_exchange_strong(vacant, memory_->token())) return false;
  SHMTX_ASSERT(slot_ == nullptr && holds_nothing(slot));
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
    vacate_slot(latch, slot);
  } catch (const Error&) {
    slot.owner = Token::abandoned;
  }
}

}  // namespace shmtx::detail
