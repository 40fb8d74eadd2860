#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Owns a slot, and gives back all that hangs from it.
class SlotLease {
 public:
  SlotLease() = default;
  SlotLease(const SlotLease&) = delete;
  SlotLease& operator=(const SlotLease&) = delete;
  ~SlotLease() { release(); }

  /// Takes the latch only if every slot is taken. Throws `limit_exceeded` if all are in use.
  void claim(const Memory& memory, Deadline deadline);

  /// A prepared branch passes to the region. What cannot be given back by the deadline of `claim`
  /// is left for a sweep.
  void release() noexcept;

  bool is_held() const { return slot_ != nullptr; }
  SlotIndex index() const { return index_; }
  Slot& operator*() const { return *slot_; }
  Slot* operator->() const { return slot_; }

  /// The newest state, whether or not it is durable.
  Timestamp snapshot_latest() const;

  struct Stable {
    Timestamp snapshot;
    Timestamp await;  ///< What must be durable before the snapshot is shown.
  };

  /// A state with every acknowledged commit and, after the wait, no `sync` commit that could be
  /// lost.
  Stable snapshot_stable() const;

 private:
  bool try_claim(std::uint32_t index);

  const Memory* memory_ = nullptr;
  Slot* slot_ = nullptr;
  SlotIndex index_{};
  Deadline deadline_;
};

/// Gives back a slot's staged versions, chunk and locks. The slot keeps its owner.
void empty_slot(Latch& latch, Slot& slot);

/// Whether the slot is a branch whose record is committed and not yet destroyed. Needs the latch.
bool is_prepared(const Memory& memory, const Slot& slot);

/// Marks a slot as a branch, before or after its record commits. Part of the caller's step.
void set_branch(Latch& latch, Slot& slot, ObjectId record);

/// Gives back what one slot holds, if its process is dead or it is a branch that has been finished.
/// Returns whether it was. Whoever is about to fail because of another's lock calls this first.
bool reclaim_if_abandoned(Latch& latch, SlotIndex slot);

/// Reclaims the slots of dead processes and the locks of finished branches.
void sweep_slots(const Memory& memory, Deadline deadline);

}  // namespace shmtx::detail
