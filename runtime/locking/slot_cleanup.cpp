#include "runtime/locking/slot_cleanup.hpp"

#include <optional>
#include <unordered_map>

#include "base/assert.hpp"
#include "runtime/locking/lock_table.hpp"
#include "runtime/mvcc/staging.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {

namespace {

/// Whether the slot is a branch that has had its outcome. A branch's record is an object, which is
/// staged while the branch prepares, exists while it is prepared, and is destroyed when it is
/// finished. So the branch is finished if the record is neither staged nor in existence.
bool is_finished_branch(const Memory& memory, const Slot& slot) {
  return slot.branch.get() != ObjectId::null && slot.staged.get() == BlockRef::null &&
         !is_prepared(memory, slot);
}

}  // namespace

void vacate_slot(Latch& latch, Slot& slot) {
  slot.snapshot = Timestamp::none;
  if (is_prepared(latch.memory(), slot)) {
    slot.owner = Token::region;
  } else {
    empty_slot(latch, slot);
    slot.global.plain_store(0);
    slot.owner = Token::none;
  }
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
  SHMTX_ASSERT(slot.branch.get() == ObjectId::null);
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
    vacate_slot(latch, slot);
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
      vacate_slot(*latch, slot);
    } else if (is_finished_branch(memory, slot)) {
      empty_slot(*latch, slot);
    }
  }
}

}  // namespace shmtx::detail
