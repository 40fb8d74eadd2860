// The bodies that are running in this process, and where on a stack each is.
//
// - Each thread has a table of records. Only that thread fills one in, and it publishes it by a
//   release store of `frame_address`. Any thread frees it, by a release store of 0. So a plain
//   call takes no lock, and bodies may end in any order and on any thread.
// - Tables and records are never deleted, and none is on a stack, so nothing dangles when a thread
//   ends or a suspended fiber is thrown away. A table passes to a later thread with its records.
// - Other threads may read a record's atomic fields at any time. They read the rest only once they
//   have found its frame on their own call chain, which keeps it from being freed.
// - A thread's own stack holds only bodies of its own table, unless `lends_stack` is set. A thread
//   that enters a body elsewhere publishes the record and then reads the bounds of all stacks, and
//   a new thread publishes its bounds and then reads all records. Those accesses are sequentially
//   consistent, so one of the two sets the flag.
#pragma once

#include <atomic>
#include <cstdint>
#include <shmtx/transaction.hpp>
#include <span>
#include <vector>

#include "base/descriptor.hpp"
#include "runtime/transaction/call_chain.hpp"

namespace shmtx::detail {

class Engine;

struct RunningBody {
  const Engine* engine = nullptr;  ///< Null in a context that hides the bodies around it.
  const View* view = nullptr;
  Transaction* transaction = nullptr;        ///< Null in `read`.
  const ObjectAccessor* accessor = nullptr;  ///< The transaction's.
  const RunningBody* outer = nullptr;

  /// What the innermost body of a region sees, from this one outwards. Null if there is none.
  const View* view_of(const Engine& region) const {
    const RunningBody* body = this;
    while (body != nullptr && body->engine != &region) body = body->outer;
    return body != nullptr ? body->view : nullptr;
  }
};

struct alignas(64) BodyRecord {
  /// An address in the stack frame of the function that runs the body. 0 while the record is free.
  std::atomic<std::uintptr_t> frame_address = 0;
  std::atomic<std::uintptr_t> return_address = 0;  ///< That function's.

  /// A variable of that function's, which points back here.
  std::atomic<BodyRecord* const*> back_pointer = nullptr;
  std::atomic<std::uint32_t> generation = 0;
  std::uint64_t serial = 0;
  RunningBody body;
  BodyRecord* next = nullptr;  ///< Among all of its table's. It never changes.

  /// 0 also if it came by `fork`: a child that is forked in a body is in no body of its own.
  std::uintptr_t live_frame_address() const {
    const std::uintptr_t address = frame_address.load();
    return generation.load(std::memory_order_relaxed) == fork_generation ? address : 0;
  }
};

/// What a walk of the call chain has found, for the next call from the same place.
struct KnownBody {
  KnownChain chain;
  const BodyRecord* record = nullptr;
  std::uintptr_t frame_address = 0;
  std::uintptr_t return_address = 0;
  BodyRecord* const* back_pointer = nullptr;
};

/// One thread's records. Whoever calls `own` must not keep the result while a body runs, and must
/// not be inlined into a function that runs one, since that may come back on another thread.
class BodyTable {
 public:
  static BodyTable& own() { return own_table != nullptr ? *own_table : claim(); }

  bool is_on_stack(std::uintptr_t address) const {
    return address >= stack_low_.load() && address < stack_high_.load();
  }

  /// Whether a call that is made at `address` can be inside no body but those of this table.
  bool is_private(std::uintptr_t address) const {
    return is_on_stack(address) && !lends_stack_.load(std::memory_order_relaxed);
  }

  /// The record that was added last, of those that are not free. Null if there is none.
  BodyRecord* newest() {
    for (; used_ > 0; --used_) {
      BodyRecord* record = records_[used_ - 1];
      if (record->frame_address.load(std::memory_order_acquire) != 0) return record;
    }
    return nullptr;
  }

  /// Whether a call that this thread makes at `address` is sure to be inside no body.
  bool is_plainly_outside(std::uintptr_t address) {
    return newest() == nullptr && is_private(address);
  }

  /// A record to fill in and `publish`.
  BodyRecord& add() {
    newest();
    if (used_ == records_.size()) make_room();
    BodyRecord& record = *records_[used_++];
    record.serial = ++last_serial_;
    record.generation.store(fork_generation, std::memory_order_relaxed);
    return record;
  }

  /// The same, just after `is_plainly_outside`.
  BodyRecord& add_first() {
    used_ = 1;
    BodyRecord& record = *records_.front();
    record.serial = 0;
    record.generation.store(fork_generation, std::memory_order_relaxed);
    return record;
  }

  void publish(BodyRecord& record, std::uintptr_t frame_address) {
    if (!is_on_stack(frame_address)) return publish_on_fiber(record, frame_address);
    record.frame_address.store(frame_address, std::memory_order_release);
  }

  /// Calls `visit(record, frame_address)` for each of this table's that is live.
  template <class Visit>
  void for_each_record(Visit visit) const {
    for (const BodyRecord* record = first_.load(); record != nullptr; record = record->next) {
      if (const std::uintptr_t address = record->live_frame_address()) visit(*record, address);
    }
  }

  /// The same for those of any table that a call made by this thread at `here` may be inside.
  template <class Visit>
  void for_each_candidate(std::uintptr_t here, Visit visit) const {
    for_each_record(visit);
    if (is_private(here)) return;
    for (const BodyTable* table = all_tables.load(); table != nullptr; table = table->next_) {
      if (table == this || !(table->has_fibers_.load() || table->is_on_stack(here))) continue;
      table->for_each_record([&](const BodyRecord& record, std::uintptr_t address) {
        if (address > here) visit(record, address);
      });
    }
  }

  std::span<const KnownBody> known_bodies() const { return known_; }

  /// For a walk to fill in. If it finds a body, `remember_walk` keeps that in place of the oldest.
  KnownBody& walk() { return walk_; }
  void remember_walk();

 private:
  static BodyTable& claim();
  static void give_back(void* table) noexcept;
  void find_stack();
  void make_room();
  void publish_on_fiber(BodyRecord& record, std::uintptr_t frame_address);

  static constinit inline thread_local BodyTable* own_table = nullptr;
  static constinit inline std::atomic<BodyTable*> all_tables = nullptr;

  BodyTable* next_ = nullptr;
  std::atomic<bool> claimed_ = true;
  std::atomic<bool> has_fibers_ = false;   ///< Its records need not be on its thread's stack.
  std::atomic<bool> lends_stack_ = false;  ///< Another thread has run a fiber inside that stack.
  std::atomic<std::uintptr_t> stack_low_ = 0;
  std::atomic<std::uintptr_t> stack_high_ = 0;
  std::atomic<BodyRecord*> first_ = nullptr;

  // Only for its own thread. Records from `used_` on are free, and the others are oldest first.
  alignas(64) std::vector<BodyRecord*> records_;
  std::size_t used_ = 0;
  std::uint64_t last_serial_ = 0;
  KnownBody walk_;
  std::vector<KnownBody> known_;
  std::size_t oldest_known_ = 0;
};

}  // namespace shmtx::detail
