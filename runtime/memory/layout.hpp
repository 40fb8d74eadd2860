// Everything in a region's shared memory. All of it starts as zeros.
//
// A `Cell` changes only under the latch. A `std::atomic` may change without it and is never rolled
// back; unless a use says otherwise, it is sequentially consistent.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include <shmtx/error.hpp>
#include <shmtx/limits.hpp>

#include "runtime/memory/cell.hpp"
#include "runtime/memory/holder.hpp"
#include "runtime/memory/monitored_wait.hpp"
#include "runtime/memory/slot_layout.hpp"
#include "runtime/memory/store_state.hpp"
#include "runtime/memory/type_tag.hpp"

namespace shmtx::detail {

/// Raise this with any change to what is shared. Processes that differ cannot share a region.
inline constexpr std::uint32_t layout_version = 2;

/// One state of an object, followed by its bytes. Only `older` and `next` change once it is
/// installed.
struct Version {
  Cell<Timestamp> timestamp;  ///< Of its commit; one of the marks below before that.
  Cell<BlockRef> older;
  std::uint32_t generation;
  Cell<BlockRef> next;  ///< In a slot's staged list at first, in a list of garbage at last.
  ObjectIndex index;
  TypeTag type;  ///< No object, for the version that marks a destruction.

  static constexpr Timestamp staged_update{~std::uint64_t{0}};
  static constexpr Timestamp staged_creation{~std::uint64_t{0} - 1};
  static constexpr Timestamp unused_creation{~std::uint64_t{0} - 2};

  std::byte* bytes() { return bytes(type); }
  std::byte* bytes(TypeTag of_type) {
    const std::uintptr_t mask = of_type.alignment() - 1;
    return reinterpret_cast<std::byte*>((reinterpret_cast<std::uintptr_t>(this + 1) + mask) &
                                        ~mask);
  }

  static std::size_t block_bytes(TypeTag type) {
    return std::max(sizeof(Version), type.alignment()) + type.stored_size();
  }
};
static_assert(sizeof(Version) == block_alignment);

struct Entry {
  Cell<BlockRef> newest;
  Cell<BlockRef> locks;  ///< The queue of `LockRecord`s, oldest first.

  /// The object's address in the data space of the files. While the entry is free: an `ObjectId` of
  /// the next free index and this entry's last generation.
  Cell<std::uint64_t> file_address;
};
static_assert(sizeof(Entry) == 16);

/// A piece of the commit queue, followed by encoded changes.
struct Chunk {
  Cell<BlockRef> next;
  Cell<std::uint32_t> used_bytes;
  Cell<Timestamp> last;  ///< The last commit in it.
  std::uint64_t capacity_bytes;

  std::byte* bytes() { return reinterpret_cast<std::byte*>(this + 1); }
};

/// Old versions that one snapshot keeps alive.
struct Parking {
  Cell<BlockRef> first;
  Cell<BlockRef> last;
  Cell<Timestamp> snapshot;
};

struct ProcessEntry {
  std::atomic<Token> token;
  std::atomic<std::int32_t> pid;       ///< For reports only, as the process itself sees it.
  std::atomic<std::uint32_t> wakeups;  ///< A futex, on which its background thread sleeps.
};

/// The old values of the cells that the latch's holder has changed in its current step.
struct Journal {
  struct Record {
    std::uint64_t offset;  ///< From the header. The lowest bit is set for a cell of four bytes.
    std::uint64_t value;
  };

  std::atomic<std::uint64_t> count;
  std::array<Record, 255> records;
};

/// Describes 4 KiB of an allocator's range.
struct AllocatorUnit {
  Cell<std::uint64_t> tag;
  Cell<std::uint32_t> next;
  Cell<std::uint32_t> previous;
  Cell<std::uint64_t> used_count;
  std::array<Cell<std::uint64_t>, 4> used_blocks;
};

struct AllocatorState {
  static constexpr std::size_t size_classes = 72;
  static constexpr std::size_t span_bins = 112;

  Cell<std::uint32_t> top;  ///< Units from here on have never been used, or are free again.
  Cell<std::uint32_t> used_units;
  std::array<Cell<std::uint32_t>, size_classes> open_slabs;
  std::array<Cell<std::uint32_t>, span_bins> free_spans;
};

/// The files of a region's memory, in the order that they are mapped.
enum class Area : std::uint8_t { control, pages, heap_map, data_map, table, heap };
inline constexpr std::size_t area_count = 6;

/// Why nothing more is done in this memory.
struct FailStop {
  std::atomic<std::uint32_t> state;  ///< 0; 1 while `reason` is being written; then 2.
  Errc code;
  std::array<char, 1016> reason;
};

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
  Timestamp loaded;
  std::int64_t loaded_ns;

  std::array<std::atomic<std::uint64_t>, area_count> backed_bytes;
  std::atomic<std::uint32_t> slots_ever_used;
  std::atomic<std::uint32_t> last_token;
  Cell<std::uint32_t> table_top;  ///< Entries from here on have never been used.
  Cell<std::uint32_t> branches;   ///< Slots whose `branch` is set.
  Cell<Timestamp> last_branch_end;

  // How far the table and the data space may grow before the memory and the image must.
  Cell<std::uint32_t> table_limit;
  Cell<std::uint32_t> data_limit_units;

  FailStop fail_stop;

  // durable <= flush_target <= clock, and last_sync and last_deferred are at most next(clock).
  alignas(cache_line) std::atomic<Timestamp> clock;
  std::atomic<Timestamp> durable;
  Cell<Timestamp> flush_target;  ///< The end of the last group that a flusher took.
  Cell<Timestamp> last_sync;
  Cell<Timestamp> last_deferred;

  // The commits after `flush_target`.
  Cell<std::int64_t> batch_started_ns;
  Cell<std::uint64_t> batch_bytes;
  Cell<std::uint32_t> batch_syncs;

  alignas(cache_line) std::atomic<Holder> latch;  ///< Its lower half is a futex: see latch.cpp.

  /// The commit point is the step that sets this to a slot's index plus one.
  Cell<std::uint32_t> committing;
  Cell<Timestamp> committing_at;
  Cell<Durability> committing_durability;

  Cell<BlockRef> queue_first;
  Cell<BlockRef> queue_last;
  Cell<BlockRef> garbage;
  Cell<std::uint64_t> garbage_weight;
  Cell<ObjectIndex> free_entries;
  Cell<std::uint32_t> object_count;
  Cell<std::uint32_t> highest_generation;  ///< Of any entry, live or not.

  alignas(cache_line) Journal journal;
  AllocatorState heap;
  AllocatorState data_space;

  alignas(cache_line) std::atomic<Holder> flusher;
  std::atomic<std::uint32_t> flushes;  ///< A futex, raised whenever the flusher steps down.
  std::atomic<std::uint32_t> expected_syncs;
  std::atomic<Timestamp> flushed_from;         ///< What `durable` was before the last flush.
  std::atomic<bool> flush_refused;             ///< The last flush failed for lack of space.
  std::atomic<bool> damage_found;              ///< The next flusher is to heal the files.
  std::atomic<std::int64_t> flusher_since_ns;  ///< For reports. 0 while there is none.
  std::atomic<IoBackend> last_backend;
  std::atomic<std::int64_t> last_flush_length_ns;
  std::atomic<std::int64_t> last_flush_ns;
  std::atomic<Timestamp> sealed;
  std::atomic<std::int64_t> next_sweep_ns;
  std::atomic<std::int64_t> next_standby_call_ns;
  std::atomic<std::uint32_t> last_standby;  ///< A place in `processes`.
  std::atomic<std::int64_t> next_scrub_ns;
  std::atomic<Token> scrubber;  ///< Who made the last step of the scrub.

  alignas(cache_line) Monitors latch_monitors;
  alignas(cache_line) Monitors flush_monitors;

  /// Raised, by index, after a version leaves its chain and before its memory is reused.
  alignas(cache_line) std::array<std::atomic<std::uint64_t>, 64> unlinks;

  Counters counters;
  StoreState store;

  std::array<ProcessEntry, limits::attached_processes> processes;

  /// For `durable` and `flush_target`, then for each slot.
  std::array<Parking, 2 + limits::open_transactions> parkings;
  std::array<Slot, limits::open_transactions> slots;
};

}  // namespace shmtx::detail
