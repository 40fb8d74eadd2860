// What an open transaction has in shared memory: its slot and its locks.
#pragma once

#include <atomic>
#include <cstdint>

#include "runtime/memory/cell.hpp"
#include "runtime/memory/ids.hpp"
#include "storage/change.hpp"

namespace shmtx::detail {

/// `watch` blocks nobody: it asks to be woken when the object changes.
enum class LockMode : std::uint32_t { none, watch, read, write };

/// The bits of `LockRecord::flags`.
enum class LockFlag : std::uint32_t {
  woken = 1,     ///< Its owner has been woken and has not looked yet, so it needs no other wake.
  polls = 2,     ///< Its owner waits, and tests at every tick whether the queue waits for the dead.
  alerted = 4,   ///< A consumer that has been woken to take the turn, or to stand by for it.
  has_turn = 8,  ///< A consumer whose body is running again because its queue has items.
};

/// What one slot holds, or waits for, on one object. It is on two lists: the object's queue and the
/// slot's own.
struct LockRecord {
  Cell<BlockRef> next_in_queue;
  Cell<BlockRef> next_owned;
  Cell<LockMode> held;
  Cell<LockMode> wanted;
  Cell<std::uint32_t> flags;

  /// Set for a consumer: the object is the back end of a `Queue`, and this is its front end. A
  /// consumer that has the turn may also use the record for a lock.
  Cell<ObjectIndex> front_end;

  ObjectIndex index;
  SlotIndex slot;
};
static_assert(sizeof(LockRecord) <= block_alignment);

/// An open transaction or snapshot. Whatever it has taken from the heap hangs from here, so that
/// someone else can give it back.
struct alignas(2 * cache_line) Slot {
  std::atomic<Token> owner;
  std::atomic<std::uint32_t> wakeups;  ///< A futex.
  std::atomic<Timestamp> snapshot;

  Cell<BlockRef> staged;      ///< Versions that are not installed.
  Cell<BlockRef> chunk;       ///< Its own piece of the commit queue, until that is queued.
  Cell<BlockRef> locks;       ///< The first of its `LockRecord`s.
  Cell<BlockRef> waiting_on;  ///< The record whose lock it is waiting for, if any.
  Cell<std::uint32_t> lock_count;
  Cell<std::uint32_t> doomed;  ///< Chosen to give way in a deadlock.

  // Set with the first lock, and meaningless without one.
  Cell<std::uint64_t> age;
  Cell<std::uint64_t> global;  ///< A hash of the global transaction's id, or 0 for a local one.

  Cell<std::int64_t> turn_since_ns;  ///< Meaningless unless one of its records has the turn.

  Cell<ObjectId> branch;  ///< The record of a branch that is prepared, or about to be.
};

/// The branches of global transactions that are prepared here, or about to be.
struct BranchState {
  Cell<std::uint32_t> count;  ///< Of slots whose `branch` is set.
  Cell<Timestamp> last_end;   ///< The clock when one was last finished.
};

}  // namespace shmtx::detail
