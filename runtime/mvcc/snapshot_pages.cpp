#include "runtime/mvcc/snapshot_pages.hpp"

#include <algorithm>

#include "runtime/disk/catalog.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {
namespace {

/// Copies the part of `bytes`, which stand at `address`, that lies in the page at `page_address`.
void copy_into_page(MutableBytes page, std::uint64_t page_address, std::uint64_t address,
                    Bytes bytes) {
  const std::uint64_t from = std::max(address, page_address);
  const std::uint64_t to = std::min(address + bytes.size(), page_address + page.size());
  if (from < to) std::memcpy(&page[from - page_address], &bytes[from - address], to - from);
}

}  // namespace

// An entry keeps its file address for as long as a snapshot can see its object, even once it is
// destroyed.
SnapshotPages::SnapshotPages(const Memory& memory, Timestamp snapshot)
    : memory_(memory),
      snapshot_(snapshot),
      table_top_(memory.header().table.top.get()),
      dead_generation_(memory.header().objects.highest_generation.get()) {
  for (std::uint32_t i = 1; i < table_top_; ++i) {
    if (Version* version = version_at(memory, ObjectIndex{i}, snapshot)) {
      by_address_.push_back({memory.entry(ObjectIndex{i}).file_address.get(), version});
    }
  }
  std::ranges::sort(by_address_, {}, &Placed::file_address);
}

Extents SnapshotPages::extents() const {
  return {divide_up(catalog_address(ObjectIndex{table_top_}), page_bytes),
          divide_up(by_address_.back().end(), page_bytes)};
}

void SnapshotPages::fill(Space space, std::uint64_t leaf, MutableBytes page) const {
  const std::uint64_t start = leaf * page_bytes;
  const std::uint64_t end = start + page_bytes;
  if (space == Space::data) {
    for (auto object = std::ranges::upper_bound(by_address_, start, {}, &Placed::end);
         object != by_address_.end() && object->file_address < end; ++object) {
      copy_into_page(page, start, object->file_address,
                     {object->version->bytes(), object->version->type.stored_size()});
    }
    return;
  }
  const auto first = static_cast<std::uint32_t>(start / sizeof(CatalogEntry));
  for (std::uint32_t i = std::max(first, built_in_objects + 1);
       i < table_top_ && catalog_address(ObjectIndex{i}) < end; ++i) {
    const ObjectIndex index{i};
    CatalogEntry entry{.generation = dead_generation_};
    if (const Version* version = version_at(memory_, index, snapshot_)) {
      entry = {memory_.entry(index).file_address.get(), version->type.bits(), version->generation,
               0};
    }
    copy_into_page(page, start, catalog_address(index), bytes_of(entry));
  }
}

}  // namespace shmtx::detail
