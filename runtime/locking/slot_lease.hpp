#pragma once

#include "runtime/memory/latch.hpp"
#include "runtime/mvcc/snapshots.hpp"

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

  Timestamp snapshot_latest() const { return publish_latest_snapshot(memory_->header(), *slot_); }
  StableSnapshot snapshot_stable() const {
    return publish_stable_snapshot(memory_->header(), *slot_);
  }

 private:
  bool try_claim(std::uint32_t index);

  const Memory* memory_ = nullptr;
  Slot* slot_ = nullptr;
  SlotIndex index_{};
  Deadline deadline_;
};

}  // namespace shmtx::detail
