#include "runtime/memory/growing_allocator.hpp"

#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t unit_bytes = Allocator::unit_bytes;

/// Tries to grow well ahead of the need, and settles for the need.
template <class Grow>
void grow_generously(Grow grow) {
  try {
    grow(true);
  } catch (const Error& error) {
    if (error.code() != Errc::no_space) throw;
    grow(false);
  }
}

/// Each region starts its generations at a point of its own, taken from its random identity. So a
/// `Ref` from another region all but never names an object here.
std::uint32_t first_generation(const Header& header) {
  constexpr std::uint32_t least = 1U << 24;
  return least + static_cast<std::uint32_t>(header.store.identity % (1U << 31));
}

BlockRef block_at(std::uint64_t address) {
  return static_cast<BlockRef>(address / block_alignment);
}

}  // namespace

std::uint32_t GrowingAllocator::heap_limit() const {
  return static_cast<std::uint32_t>(memory_.mapping().backed_bytes(Area::heap) / unit_bytes);
}

BlockRef GrowingAllocator::allocate(Latch& latch, std::size_t size) {
  size = round_up(size, block_alignment);
  for (int reclaims = 0;; grow_heap(latch, Allocator::span_units(size), reclaims)) {
    const auto address = Allocator::heap(memory_).allocate(latch, size, heap_limit());
    if (address) return block_at(*address);
  }
}

GrowingAllocator::NewObject GrowingAllocator::allocate_object(Latch& latch, TypeTag type) {
  const Header& header = latch.header();
  const std::size_t size = round_up(Version::block_bytes(type), block_alignment);
  for (int reclaims = 0;;) {
    if (header.objects.first_free.get() == ObjectIndex::null &&
        header.table.top.get() == header.table.limit.get()) {
      grow_objects(latch, 1, 0);
      continue;
    }
    const auto file_address = Allocator::data_space(memory_).allocate(
        latch, type.stored_size(), header.table.data_limit_units.get());
    if (!file_address) {
      grow_objects(latch, 0, Allocator::span_units(type.stored_size()));
      continue;
    }
    const std::uint32_t spare = std::max(64U, heap_limit() / 128);
    const auto address = Allocator::heap(memory_).allocate(latch, size, heap_limit(), spare);
    if (!address) {
      grow_heap(latch, Allocator::span_units(size) + spare, reclaims);
      continue;
    }
    const ObjectId id = take_entry(latch);
    latch.journalled_store(memory_.entry(index_of(id)).file_address, *file_address);
    return {id, block_at(*address)};
  }
}

ObjectId GrowingAllocator::take_entry(Latch& latch) {
  Header& header = latch.header();
  ObjectIndex index = header.objects.first_free.get();
  std::uint32_t generation = first_generation(header);
  if (index == ObjectIndex::null) {
    index = ObjectIndex{header.table.top.get()};
    latch.journalled_store(header.table.top, raw(index) + 1);
  } else {
    const ObjectId link{memory_.entry(index).file_address.get()};
    latch.journalled_store(header.objects.first_free, index_of(link));
    if (generation_of(link) != 0) generation = std::max(generation_of(link) + 1, 1U);
  }
  Cell<std::uint32_t>& highest = header.objects.highest_generation;
  if (generation > highest.get()) highest.plain_store(generation);
  return object_id(index, generation);
}

void GrowingAllocator::grow_heap(Latch& latch, std::uint32_t units, int& reclaims) {
  const Mapping& mapping = memory_.mapping();
  const std::uint64_t old_limit = heap_limit();
  const std::uint64_t needed = std::uint64_t{Allocator::heap(memory_).top()} + units + 1;
  bool full = false;
  latch.unlocked([&] {
    try {
      grow_generously([&](bool ahead) {
        const std::uint64_t limit = needed + (ahead ? std::clamp(needed / 64, 32UL, 8192UL) : 0);
        mapping.back(Area::heap_map, limit * sizeof(AllocatorUnit));
        mapping.back(Area::heap, limit * unit_bytes);
        if (limit > old_limit) {
          mapping.populate(Area::heap, old_limit * unit_bytes, (limit - old_limit) * unit_bytes);
        }
      });
    } catch (const Error& error) {
      if (error.code() != Errc::no_space || ++reclaims > 2) throw;
      full = true;
    }
  });
  if (full) support_.reclaim_heap(latch);
}

void GrowingAllocator::reserve(std::uint32_t table_limit, std::uint32_t data_limit_units) {
  memory_.mapping().back(Area::table, std::uint64_t{table_limit} * sizeof(Entry));
  memory_.mapping().back(Area::data_map, std::uint64_t{data_limit_units} * sizeof(AllocatorUnit));
  support_.reserve_files(table_limit, data_limit_units);
}

void GrowingAllocator::grow_objects(Latch& latch, std::uint32_t entries, std::uint32_t data_units) {
  constexpr auto most_data_units =
      static_cast<std::uint32_t>(Mapping::largest_heap_bytes / unit_bytes);
  Header& header = latch.header();
  const std::uint32_t least_entries = header.table.limit.get() + entries;
  const std::uint32_t least_units = std::max(header.table.data_limit_units.get(),
                                             Allocator::data_space(memory_).top() + data_units + 1);
  if (least_entries > max_objects || least_units > most_data_units) {
    fail(Errc::limit_exceeded, "{} has reached {} objects or {} GiB; use more regions",
         quote_path(memory_.region()), max_objects, Mapping::largest_heap_bytes >> 30);
  }

  std::uint32_t table_limit = 0;
  std::uint32_t data_limit = 0;
  latch.unlocked([&] {
    grow_generously([&](bool ahead) {
      const auto padded = [&](std::uint32_t least, bool growing, std::uint32_t step) {
        return least + (ahead && growing ? std::max(least / 64, step) : 0);
      };
      table_limit = std::min(padded(least_entries, entries > 0, 1024), max_objects);
      data_limit = std::min(padded(least_units, data_units > 0, 16), most_data_units);
      reserve(table_limit, data_limit);
    });
  });

  // Another process may have grown the other one meanwhile. The caller then comes round again.
  table_limit = std::max(table_limit, header.table.limit.get());
  data_limit = std::max(data_limit, header.table.data_limit_units.get());
  if (!support_.files_have_room(table_limit, data_limit)) return;
  latch.journalled_store(header.table.limit, table_limit);
  latch.journalled_store(header.table.data_limit_units, data_limit);
  latch.end_step();
}

}  // namespace shmtx::detail
