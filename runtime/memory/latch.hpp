// The one lock over a region's shared structures, and the one way that they survive its holder.
//
// A holder works in steps. A step is a few stores that take the structures from one whole state to
// another, such as "take a block from the allocator and hang it on my slot". Before the holder
// changes a cell it saves the old value in the journal; emptying the journal, which is one store,
// ends the step. So whenever a holder dies, undoing the journal gives a state in which every
// structure is whole and every block has an owner. commit/crash_repair.hpp says what else the next
// holder then does.
//
// Nothing under the latch waits for a disk, grows the memory or runs a user's code.
#pragma once

#include <array>
#include <bit>
#include <exception>

#include "base/assert.hpp"
#include "base/deadline.hpp"
#include "runtime/memory/memory.hpp"

namespace shmtx::detail {

/// Holds the latch. A function that takes one needs it held, and ends its own steps unless it says
/// that it is part of the caller's.
class Latch {
 public:
  /// Throws `timeout`. `slot` only picks the lane.
  Latch(const Memory& memory, Deadline deadline, SlotIndex slot = {})
      : memory_(memory),
        header_(memory.header()),
        lane_(header_.lanes[raw(slot) % lane_count]),
        deadline_(deadline) {
    lock();
  }
  Latch(const Latch&) = delete;
  Latch& operator=(const Latch&) = delete;

  /// Undoes a step that an exception has cut short.
  ~Latch() {
    if (held_) unlock();
  }

  const Memory& memory() const { return memory_; }
  Header& header() const { return header_; }
  Lane& lane() const { return lane_; }
  Deadline deadline() const { return deadline_; }

  template <class T>
  void journalled_store(Cell<T>& cell, std::type_identity_t<T> value) {
    using Word = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;
    SHMTX_ASSERT(token_of(header_.latch) == memory_.token());
    Journal& journal = lane_.journal;
    if (count_ == journal.records.size()) std::terminate();  // Every step has a small bound.
    const std::uintptr_t offset =
        reinterpret_cast<std::uintptr_t>(&cell) - reinterpret_cast<std::uintptr_t>(&header_);
    journal.records[count_] = {offset | (sizeof(T) == 4 ? 1 : 0), std::bit_cast<Word>(cell.get())};
    journal.count.store(++count_, std::memory_order_release);
    cell.plain_store(value);
  }

  void end_step() {
    lane_.journal.count.store(count_ = 0, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }

  /// Takes back the journalled stores of the current step, which may be a dead holder's.
  void undo_step() noexcept;

  /// Wakes a slot's waiter, once the latch is free. If we die first it wakes at its next tick.
  void wake(SlotIndex slot);

  /// Runs `work` without the latch. Only between steps. If either throws, the latch is not held.
  template <class Work>
  void unlocked(Work work) {
    unlock();
    work();
    lock();
  }

 private:
  void lock();
  void lock_contended();
  void unlock() noexcept;
  void wake_a_sleeper() const noexcept;

  const Memory& memory_;
  Header& header_;
  Lane& lane_;
  Deadline deadline_;
  std::size_t count_ = 0;
  bool held_ = false;
  std::size_t wake_count_ = 0;
  std::array<SlotIndex, 32> to_wake_;
};

/// The token of the latch's holder, if it has one.
Token latch_holder(const Header& header);

}  // namespace shmtx::detail
