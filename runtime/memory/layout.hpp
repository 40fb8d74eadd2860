// The header of a region's shared memory, made of one part for each subsystem. The parts are in the
// other *_layout.hpp files. All shared memory starts as zeros.
//
// A `Cell` changes only under the latch. A `std::atomic` may change without it and is never rolled
// back; unless a use says otherwise, it is sequentially consistent.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <shmtx/error.hpp>
#include <shmtx/limits.hpp>

#include "runtime/memory/allocator_layout.hpp"
#include "runtime/memory/commit_layout.hpp"
#include "runtime/memory/lane_layout.hpp"
#include "runtime/memory/monitored_wait.hpp"
#include "runtime/memory/process_layout.hpp"
#include "runtime/memory/slot_layout.hpp"
#include "runtime/memory/store_state.hpp"
#include "runtime/memory/version_layout.hpp"

namespace shmtx::detail {

/// Raise this with any change to what is shared. Processes that differ cannot share a region.
inline constexpr std::uint32_t layout_version = 2;

/// The files of a region's memory, in the order that they are mapped. `control` holds the `Header`,
/// and `pages` a bit for each page of the image. `heap_map` and `data_map` hold the two allocators'
/// bookkeeping. `table` is the object table, and `heap` holds versions, lock records and the commit
/// queue.
enum class Area : std::uint8_t { control, pages, heap_map, data_map, table, heap };
inline constexpr std::size_t area_count = 6;

struct Counters {
  std::atomic<std::uint64_t> conflicts;
  std::atomic<std::uint64_t> deadlocks;
  std::atomic<std::uint64_t> healings;
  std::array<std::atomic<std::uint64_t>, 4> flushes;  ///< By `Strategy`.
};

/// A file's device and inode.
using FileKey = std::array<std::uint64_t, 2>;

struct Header {
  // These three keep their places in every later layout, since any process may sweep this memory.
  std::uint32_t version;
  std::uint32_t header_bytes;
  /// Set when the region stops, since it may be the only good copy. It then outlives its last
  /// user, until a recovery has found in the files all that was durable.
  std::atomic<std::uint32_t> kept;

  // Set before any other process can attach.
  FileKey lock_file;  ///< Tells the region from a copy of its directory.
  std::int64_t flush_interval_ns;
  /// The last commit that the files held when this memory was loaded from them.
  Timestamp loaded;
  std::int64_t loaded_ns;

  std::array<std::atomic<std::uint64_t>, area_count> backed_bytes;
  std::atomic<std::uint32_t> slots_ever_used;
  std::atomic<std::uint32_t> last_token;
  TableExtent table;
  BranchState branches;
  FailStop fail_stop;

  // Every commit writes the next two cache lines, so the parts are packed into them.
  alignas(cache_line) CommitPositions commits;
  OpenBatch batch;

  alignas(cache_line) std::atomic<Holder> latch;  ///< Its lower half is a futex: see latch.cpp.
  CommitPoint committing;
  CommitQueue queue;
  Cell<BlockRef> shared_garbage;  ///< See garbage.hpp.
  TableUse objects;

  alignas(cache_line) AllocatorState heap;
  AllocatorState data_space;

  alignas(cache_line) GroupCommitState group_commit;
  HousekeepingState housekeeping;

  alignas(cache_line) Monitors latch_monitors;
  alignas(cache_line) Monitors flush_monitors;

  /// Counters that readers without the latch check, to tell whether what they read may have been
  /// freed (mvcc/versions.hpp). An object's index picks one, which is raised after a version leaves
  /// its chain and before its memory is reused.
  alignas(cache_line) std::array<std::atomic<std::uint64_t>, 64> unlinks;

  /// How much of each area has been offered for huge pages.
  std::array<std::atomic<std::uint64_t>, area_count> collapsed_bytes;

  Counters counters;
  StoreState store;

  std::array<Lane, lane_count> lanes;
  std::array<ProcessEntry, limits::attached_processes> processes;

  /// One for each snapshot that can keep old versions alive: `durable`, `flush_target`, and then
  /// that of each slot.
  std::array<Parking, 2 + limits::open_transactions> parkings;
  std::array<Slot, limits::open_transactions> slots;
};

static_assert(offsetof(Header, latch) - offsetof(Header, commits) == cache_line);
static_assert(offsetof(Header, heap) - offsetof(Header, latch) == cache_line);

}  // namespace shmtx::detail
