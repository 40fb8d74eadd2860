// What commits keep in shared memory, from the commit point to the disk.
#pragma once

#include <shmtx/options.hpp>

#include "runtime/memory/cell.hpp"
#include "runtime/memory/holder.hpp"
#include "storage/change.hpp"
#include "storage/file.hpp"

namespace shmtx::detail {

/// How far the commits have come. Each commit has the next timestamp, so these count commits.
///
/// durable <= flush_target <= clock, and last_sync and last_deferred are at most next(clock).
struct CommitPositions {
  std::atomic<Timestamp> clock;    ///< The last commit that a new snapshot can see.
  std::atomic<Timestamp> durable;  ///< The last that is on the disk.
  Cell<Timestamp> flush_target;    ///< The end of the last group that a flusher took.
  Cell<Timestamp> last_sync;       ///< The last commit with `Durability::sync`.
  Cell<Timestamp> last_deferred;   ///< The last with `Durability::deferred`.
};

/// The commits after `flush_target`, which will be the next group.
struct OpenBatch {
  Cell<std::int64_t> started_ns;  ///< When the first of them was made.
  Cell<std::uint64_t> bytes;
  Cell<std::uint32_t> syncs;  ///< How many of them are `sync` commits.
};

/// The commit that is being installed. It tells a survivor what to finish if the committer dies.
struct CommitPoint {
  Cell<Timestamp> at;
  /// The slot's index plus one, or 0. The step that sets this is the commit point.
  Cell<std::uint32_t> slot;
  Cell<Durability> durability;
};

/// A piece of the commit queue, followed by encoded changes.
struct Chunk {
  Cell<BlockRef> next;
  Cell<std::uint32_t> used_bytes;
  Cell<Timestamp> last;  ///< The last commit in it.
  std::uint64_t capacity_bytes;

  std::byte* bytes() { return reinterpret_cast<std::byte*>(this + 1); }
};

struct CommitQueue {
  Cell<BlockRef> first;
  Cell<BlockRef> last;
};

struct GroupCommitState {
  std::atomic<Holder> flusher;
  std::atomic<std::uint32_t> flushes;  ///< A futex, raised whenever the flusher steps down.
  /// How many `sync` commits the next flusher may expect, judging by the last group.
  std::atomic<std::uint32_t> expected_syncs;
  std::atomic<Timestamp> flushed_from;         ///< What `durable` was before the last flush.
  std::atomic<bool> flush_refused;             ///< The last flush failed for lack of space.
  std::atomic<bool> damage_found;              ///< The next flusher is to heal the files.
  std::atomic<std::int64_t> flusher_since_ns;  ///< For reports. 0 while there is none.
  std::atomic<IoBackend> last_backend;
  std::atomic<std::int64_t> last_flush_length_ns;
  std::atomic<std::int64_t> last_flush_ns;
  std::atomic<Timestamp> sealed;  ///< The last commit that the files mark as complete.
};

}  // namespace shmtx::detail
