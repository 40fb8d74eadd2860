#include "runtime/engine/loader.hpp"

#include <numeric>

#include "nested/tasks.hpp"
#include "runtime/engine/catalog.hpp"
#include "runtime/engine/staging.hpp"

namespace shmtx::detail {
namespace {

/// What one task reads. Small regions are one task, and so never start TBB.
constexpr std::uint64_t stripe_pages = 1024;
constexpr std::uint64_t stripe_bytes = stripe_pages * page_bytes;

class Loader {
 public:
  Loader(const Memory& memory, Room& room, const ImageReader& image, Timestamp position)
      : memory_(memory), room_(room), image_(image), position_(position) {}

  std::vector<ObjectId> run(const ObjectType& sought) {
    read_catalog();
    claim_homes();
    allocate_versions();
    fill_versions();
    std::vector<ObjectId> found;
    for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag type) {
      if (type.matches(sought)) found.push_back(object_id(index, entry.generation));
    });
    return found;
  }

 private:
  CatalogEntry catalog_entry(ObjectIndex index) const {
    if (raw(index) <= built_in_objects) return built_in_entry(raw(index) - 1);
    return load<CatalogEntry>(catalog_.data() + catalog_address(index));
  }

  template <class Visit>
  void for_each_object(Visit visit) const {
    for (std::uint32_t i = 1; i < top_; ++i) {
      const CatalogEntry entry = catalog_entry(ObjectIndex{i});
      if (entry.type != 0) visit(ObjectIndex{i}, entry, TypeTag{entry.type});
    }
  }

  [[noreturn]] void fail_entry(ObjectIndex index, std::string_view cause) const {
    fail_corrupt(image_.file().path(), image_.file_offset(Space::table, catalog_address(index)),
                 fmt::format("object {} {}", raw(index), cause));
  }

  void read_catalog() {
    const std::uint64_t size = image_.extents()[raw(Space::table)] * page_bytes;
    if (size > round_up(catalog_address(ObjectIndex{max_objects}), page_bytes)) {
      fail_entry(ObjectIndex{max_objects}, "is past the end of the table");
    }
    catalog_ = PageBuffer{size};
    run_tasks(divide_up(size, stripe_bytes), [&](std::size_t stripe) {
      const MutableBytes rest = catalog_.bytes().subspan(stripe * stripe_bytes);
      image_.read(Space::table, stripe * stripe_pages,
                  rest.first(std::min(rest.size(), stripe_bytes)));
    });
    const std::uint64_t entries = std::min<std::uint64_t>(size / sizeof(CatalogEntry), max_objects);
    top_ = std::max(static_cast<std::uint32_t>(entries), built_in_objects + 1);
    while (catalog_entry(ObjectIndex{top_ - 1}).generation == 0) --top_;
  }

  void claim_homes() {
    constexpr std::uint64_t longest_slab_units = 16;
    const std::uint64_t built_in_pages =
        divide_up(built_in_entry(built_in_objects).home, page_bytes);
    data_pages_ = std::max(image_.extents()[raw(Space::data)], built_in_pages);
    memory_.mapping().back(Area::home_map,
                           (data_pages_ + longest_slab_units) * sizeof(AllocatorUnit));

    const Allocator homes = Allocator::homes(memory_);
    const std::uint64_t end = data_pages_ * page_bytes;
    for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag type) {
      if (!type.is_valid() || entry.generation == 0) fail_entry(index, "has an impossible type");
      if (entry.home >= end || type.stored_size() > end - entry.home ||
          !homes.claim(entry.home, type.stored_size())) {
        fail_entry(index, "overlaps another, or lies where none can");
      }
      heap_bytes_ += Allocator::piece_bytes(round_up(Version::block_bytes(type), block_alignment));
    });
  }

  void allocate_versions() {
    Header& header = memory_.header();
    const std::uint64_t table_pages = image_.extents()[raw(Space::table)];
    const auto table_limit = static_cast<std::uint32_t>(std::clamp<std::uint64_t>(
        table_pages * page_bytes / sizeof(CatalogEntry), top_, max_objects));
    const auto home_limit =
        std::max(static_cast<std::uint32_t>(data_pages_), Allocator::homes(memory_).top());
    room_.reserve(table_limit, home_limit);
    header.table_top.put(top_);
    header.table_limit.put(table_limit);
    header.home_limit_units.put(home_limit);

    const std::uint64_t heap_units = divide_up(heap_bytes_, Allocator::unit_bytes);
    memory_.mapping().back(Area::heap_map, heap_units * sizeof(AllocatorUnit));
    memory_.mapping().back(Area::heap, heap_units * Allocator::unit_bytes);
    memory_.mapping().populate(Area::table, 0, round_up(top_ * sizeof(Entry), page_bytes));

    Latch latch{memory_, {}};
    Allocator::homes(memory_).finish_claims(latch);
    std::uint32_t count = 0;
    for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag type) {
      memory_.entry(index).newest.put(room_.allocate(latch, Version::block_bytes(type)));
      memory_.entry(index).home.put(entry.home);
      latch.end_step();
      ++count;
    });
    header.object_count.put(count - built_in_objects);
    for (std::uint32_t i = top_ - 1; i > 0; --i, latch.end_step()) {
      const CatalogEntry entry = catalog_entry(ObjectIndex{i});
      header.highest_generation.put(std::max(header.highest_generation.get(), entry.generation));
      if (entry.type == 0) free_entry(latch, ObjectIndex{i}, entry.generation);
    }
  }

  Version& version_of(ObjectIndex index) const {
    return memory_.version(memory_.entry(index).newest.get());
  }

  void fill_versions() const {
    const std::uint64_t heap_end = std::uint64_t{Allocator::heap(memory_).top()} * page_bytes;
    run_tasks(divide_up(heap_end, 4 * stripe_bytes), [&](std::size_t part) {
      const std::uint64_t offset = part * 4 * stripe_bytes;
      memory_.mapping().populate(Area::heap, offset, std::min(4 * stripe_bytes, heap_end - offset));
    });

    // Lists each object under every stripe that it overlaps.
    const auto for_each_overlap = [&](auto visit) {
      for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag type) {
        const std::uint64_t last = (entry.home + type.stored_size() - 1) / stripe_bytes;
        for (std::uint64_t stripe = entry.home / stripe_bytes; stripe <= last; ++stripe) {
          visit(stripe, index);
        }
      });
    };
    const std::size_t stripes = divide_up(data_pages_, stripe_pages);
    std::vector<std::size_t> ends(stripes + 1);
    for_each_overlap([&](std::uint64_t stripe, ObjectIndex) { ++ends[stripe + 1]; });
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    std::vector<ObjectIndex> objects(ends.back());
    for_each_overlap(
        [&](std::uint64_t stripe, ObjectIndex index) { objects[ends[stripe]++] = index; });

    run_tasks(stripes, [&](std::size_t stripe) {
      const std::size_t start = stripe == 0 ? 0 : ends[stripe - 1];
      fill_stripe(stripe, std::span{objects}.subspan(start, ends[stripe] - start));
    });
  }

  void fill_stripe(std::uint64_t stripe, std::span<const ObjectIndex> objects) const {
    const std::uint64_t first_page = stripe * stripe_pages;
    const PageBuffer pages{std::min(stripe_pages, data_pages_ - first_page) * page_bytes};
    image_.read(Space::data, first_page, pages.bytes());
    const std::uint64_t start = first_page * page_bytes;
    for (const ObjectIndex index : objects) {
      const CatalogEntry entry = catalog_entry(index);
      const TypeTag type{entry.type};
      Version& version = version_of(index);
      if (entry.home >= start) {
        fill_version(version, object_id(index, entry.generation), type, position_, BlockRef::null);
      }
      const std::uint64_t from = std::max(entry.home, start);
      const std::uint64_t to = std::min(entry.home + type.stored_size(), start + pages.size());
      std::memcpy(version.bytes(type) + (from - entry.home), pages.data() + (from - start),
                  to - from);
    }
  }

  const Memory& memory_;
  Room& room_;
  const ImageReader& image_;
  Timestamp position_;
  PageBuffer catalog_;
  std::uint32_t top_ = 0;
  std::uint64_t data_pages_ = 0;
  std::uint64_t heap_bytes_ = 0;
};

}  // namespace

std::vector<ObjectId> load_objects(const Memory& memory, Room& room, const ImageReader& image,
                                   Timestamp position, const ObjectType& sought) {
  Header& header = memory.header();
  header.loaded = header.clock = header.durable = header.sealed = position;
  header.flush_target.put(position);
  return Loader{memory, room, image, position}.run(sought);
}

}  // namespace shmtx::detail
