#include "runtime/mvcc/garbage.hpp"

#include <algorithm>

#include "base/assert.hpp"
#include "runtime/memory/growing_allocator.hpp"
#include "runtime/memory/spare_blocks.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {
namespace {

/// What a version weighs beyond its bytes, so that both many and large ones bring a collection on.
constexpr std::uint64_t version_weight = 4096;
constexpr std::size_t first_slot_parking = 2;

std::size_t parkings_in_use(const Header& header) {
  return first_slot_parking + header.slots_ever_used;
}

/// The snapshot whose versions a parking is to keep now, if any. The first two parkings belong to
/// no slot. They keep the states at `durable` and at `flush_target`, which is the next `durable`,
/// because a later `read` may take either as its snapshot. No `read` does so once a deferred commit
/// is past that state.
Timestamp snapshot_of(const Header& header, std::size_t parking) {
  if (parking >= first_slot_parking) return header.slots[parking - first_slot_parking].snapshot;
  const Timestamp snapshot =
      parking == 0 ? header.commits.durable.load() : header.commits.flush_target.get();
  return snapshot >= header.commits.last_deferred.get() ? snapshot : Timestamp::none;
}

bool is_stale(const Parking& parking, Timestamp snapshot) {
  return parking.first.get() != BlockRef::null && parking.snapshot.get() != snapshot;
}

/// A snapshot that is in use, and where to park the versions that it needs.
struct Pin {
  Timestamp snapshot;
  Parking* parking;
};

void unpark(Latch& latch, Parking& parking) {
  Header& header = latch.header();
  latch.journalled_store(latch.memory().version(parking.last.get()).next,
                         header.shared_garbage.get());
  latch.journalled_store(header.shared_garbage, parking.first.get());
  latch.journalled_store(parking.first, BlockRef::null);
  latch.end_step();
}

void park(Latch& latch, BlockRef ref, const Pin& pin) {
  Parking& parking = *pin.parking;
  if (parking.first.get() == BlockRef::null) {
    latch.journalled_store(parking.last, ref);
    latch.journalled_store(parking.snapshot, pin.snapshot);
  }
  latch.journalled_store(latch.memory().version(ref).next, parking.first.get());
  latch.journalled_store(parking.first, ref);
}

void free_or_park_first(Latch& latch, Cell<BlockRef>& list, std::span<const Pin> pins) {
  const Memory& memory = latch.memory();
  Header& header = latch.header();
  const BlockRef ref = list.get();
  const Version& version = memory.version(ref);
  latch.journalled_store(list, version.next.get());

  // The newest garbage comes first, so this walk is short.
  Entry& entry = memory.entry(version.index);
  Version* successor = &memory.version(entry.newest.get());
  while (successor->older.get() != ref) successor = &memory.version(successor->older.get());

  SHMTX_ASSERT(version.timestamp.get() < successor->timestamp.get());
  const auto pin = std::ranges::lower_bound(pins, version.timestamp.get(), {}, &Pin::snapshot);
  if (pin != pins.end() && pin->snapshot < successor->timestamp.get()) {
    park(latch, ref, *pin);
    return latch.end_step();
  }

  latch.journalled_store(successor->older, version.older.get());
  const ObjectIndex index = version.index;
  recycle_block(latch, ref);
  if (!successor->type.is_object() && successor->older.get() == BlockRef::null) {
    free_block(latch, entry.newest.get());
    latch.journalled_store(entry.newest, BlockRef::null);
    free_entry(latch, index, version.generation);
  }
  // Only the latch's holder changes it, which saves a locked instruction. The fence keeps it ahead
  // of the stores that reuse the block.
  std::atomic<std::uint64_t>& unlinks = unlink_counter(header, index);
  unlinks.store(unlinks.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  std::atomic_thread_fence(std::memory_order_release);
  latch.end_step();
}

// A snapshot that is published after we have passed its slot is checked again by its owner against
// the clock and `durable`, which we read first. See `publish_snapshot`.
void collect_from(Latch& latch, std::span<Lane> lanes) {
  Header& header = latch.header();
  std::array<Pin, std::tuple_size_v<decltype(header.parkings)>> all_pins;
  std::size_t count = 0;
  for (std::size_t i = 0; i < parkings_in_use(header); ++i) {
    const Timestamp snapshot = snapshot_of(header, i);
    if (is_stale(header.parkings[i], snapshot)) unpark(latch, header.parkings[i]);
    if (snapshot != Timestamp::none) all_pins[count++] = {snapshot, &header.parkings[i]};
  }
  const std::span pins{all_pins.data(), count};
  std::ranges::sort(pins, {}, &Pin::snapshot);

  const auto empty = [&](Cell<BlockRef>& list) {
    while (list.get() != BlockRef::null) free_or_park_first(latch, list, pins);
  };
  empty(header.shared_garbage);
  for (Lane& lane : lanes) {
    empty(lane.garbage.first);
    lane.garbage.weight.plain_store(0);
  }
}

}  // namespace

void add_garbage(Latch& latch, BlockRef ref) {
  GarbageList& own = latch.lane().garbage;
  Version& version = latch.memory().version(ref);
  Cell<BlockRef>& list =
      version.older.get() == BlockRef::null ? own.first : latch.header().shared_garbage;
  latch.journalled_store(version.next, list.get());
  latch.journalled_store(list, ref);
  own.weight.plain_store(own.weight.get() + version_weight + version.type.size());
}

bool has_garbage(const Header& header) {
  for (std::size_t i = 0; i < parkings_in_use(header); ++i) {
    if (is_stale(header.parkings[i], snapshot_of(header, i))) return true;
  }
  const auto holds_blocks = [](const Lane& lane) {
    return lane.garbage.first.get() != BlockRef::null || lane.spare_bytes.get() > 0;
  };
  return header.shared_garbage.get() != BlockRef::null ||
         std::ranges::any_of(header.lanes, holds_blocks);
}

void collect_garbage_if_due(Latch& latch) {
  const std::uint32_t slots = latch.header().slots_ever_used.load(std::memory_order_relaxed);
  if (latch.lane().garbage.weight.get() >= std::max(64U, slots) * version_weight) {
    collect_from(latch, {&latch.lane(), 1});
  }
}

void collect_garbage(Latch& latch) {
  collect_from(latch, latch.header().lanes);
  for (Lane& lane : latch.header().lanes) free_spare_blocks(latch, lane);
}

}  // namespace shmtx::detail
