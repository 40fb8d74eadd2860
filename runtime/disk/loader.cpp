#include "runtime/disk/loader.hpp"

#include <sys/mman.h>

#include <mutex>
#include <numeric>

#include "base/pool.hpp"
#include "nested/tasks.hpp"
#include "runtime/disk/catalog.hpp"

namespace shmtx::detail {
namespace {

/// The image is loaded in stripes of this many pages, one for each parallel task. A small region is
/// one stripe, and so never starts TBB's threads.
constexpr std::uint64_t stripe_pages = 1024;
constexpr std::uint64_t stripe_bytes = stripe_pages * page_bytes;

class Loader {
 public:
  Loader(const Memory& memory, GrowingAllocator& allocator, const ImageReader& image,
         Timestamp position)
      : memory_(memory), allocator_(allocator), image_(image), position_(position) {}

  std::vector<ObjectId> run(const ObjectType& sought) {
    read_catalog();
    std::vector<ObjectId> found = claim_file_addresses(sought);
    const std::size_t stripes = stripe_ends_.size() - 1;
    run_tasks(std::min<std::size_t>(stripes, 2), [&](std::size_t task) {
      if (task == 0) make_room();
      if (task == 1 || stripes == 1) list_by_stripe();
    });
    // Fresh memory for each stripe would cost a page fault for each page read.
    Pool<PageBuffer> buffers;
    run_tasks(stripes, [&](std::size_t stripe) {
      std::optional<PageBuffer> idle = buffers.take();
      PageBuffer buffer = idle ? std::move(*idle) : PageBuffer{stripe_bytes};
      allocate_versions(stripe);
      fill_versions(stripe, buffer.bytes());
      buffers.give_back(std::move(buffer));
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
    // Saves most of the page faults. A smaller buffer may lie in the program's heap, where the hint
    // would outlive it.
    constexpr std::uint64_t mapped_apart_bytes = 32 << 20;
    if (size > mapped_apart_bytes) ::madvise(catalog_.data(), size, MADV_HUGEPAGE);
    run_tasks(divide_up(size, stripe_bytes), [&](std::size_t stripe) {
      const MutableBytes rest = catalog_.bytes().subspan(stripe * stripe_bytes);
      image_.read(Space::table, stripe * stripe_pages,
                  rest.first(std::min(rest.size(), stripe_bytes)));
    });
    const std::uint64_t entries = std::min<std::uint64_t>(size / sizeof(CatalogEntry), max_objects);
    top_ = std::max(static_cast<std::uint32_t>(entries), built_in_objects + 1);
    while (catalog_entry(ObjectIndex{top_ - 1}).generation == 0) --top_;
  }

  template <class Visit>
  static void for_each_stripe_of(const CatalogEntry& entry, Visit visit) {
    const std::uint64_t last =
        (entry.file_address + TypeTag{entry.type}.stored_size() - 1) / stripe_bytes;
    for (std::uint64_t stripe = entry.file_address / stripe_bytes; stripe <= last; ++stripe)
      visit(stripe);
  }

  /// Checks each object, and counts what the later steps need.
  std::vector<ObjectId> claim_file_addresses(const ObjectType& sought) {
    constexpr std::uint64_t longest_slab_units = 16;
    const std::uint64_t built_in_pages =
        divide_up(built_in_entry(built_in_objects).file_address, page_bytes);
    data_pages_ = std::max(image_.extents()[raw(Space::data)], built_in_pages);
    memory_.mapping().back(Area::data_map,
                           (data_pages_ + longest_slab_units) * sizeof(AllocatorUnit));
    stripe_ends_.resize(divide_up(data_pages_, stripe_pages) + 1);

    const Allocator data_space = Allocator::data_space(memory_);
    const std::uint64_t end = data_pages_ * page_bytes;
    std::vector<ObjectId> found;
    std::uint32_t count = 0;
    for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag type) {
      if (!type.is_valid() || entry.generation == 0) fail_entry(index, "has an impossible type");
      if (entry.file_address >= end || type.stored_size() > end - entry.file_address ||
          !data_space.claim(entry.file_address, type.stored_size())) {
        fail_entry(index, "overlaps another, or lies where none can");
      }
      heap_bytes_ += Allocator::piece_bytes(round_up(Version::block_bytes(type), block_alignment));
      for_each_stripe_of(entry, [&](std::uint64_t stripe) { ++stripe_ends_[stripe + 1]; });
      if (type.matches(sought)) found.push_back(object_id(index, entry.generation));
      ++count;
    });
    memory_.header().objects.count.plain_store(count - built_in_objects);
    return found;
  }

  void make_room() {
    Header& header = memory_.header();
    const std::uint64_t table_pages = image_.extents()[raw(Space::table)];
    const auto table_limit = static_cast<std::uint32_t>(std::clamp<std::uint64_t>(
        table_pages * page_bytes / sizeof(CatalogEntry), top_, max_objects));
    const auto data_limit =
        std::max(static_cast<std::uint32_t>(data_pages_), Allocator::data_space(memory_).top());
    allocator_.reserve(table_limit, data_limit);
    header.table.top.plain_store(top_);
    header.table.limit.plain_store(table_limit);
    header.table.data_limit_units.plain_store(data_limit);

    const std::uint64_t heap_units = divide_up(heap_bytes_, Allocator::unit_bytes);
    memory_.mapping().back(Area::heap_map, heap_units * sizeof(AllocatorUnit));
    memory_.mapping().back(Area::heap, heap_units * Allocator::unit_bytes);
    memory_.mapping().populate(Area::table, 0, round_up(top_ * sizeof(Entry), page_bytes));

    Latch latch{memory_, {}};
    Allocator::data_space(memory_).finish_claims(latch);
    for (std::uint32_t i = top_ - 1; i > 0; --i, latch.end_step()) {
      const CatalogEntry entry = catalog_entry(ObjectIndex{i});
      header.objects.highest_generation.plain_store(
          std::max(header.objects.highest_generation.get(), entry.generation));
      if (entry.type == 0) free_entry(latch, ObjectIndex{i}, entry.generation);
    }
  }

  void list_by_stripe() {
    std::partial_sum(stripe_ends_.begin(), stripe_ends_.end(), stripe_ends_.begin());
    by_stripe_.resize(stripe_ends_.back());
    for_each_object([&](ObjectIndex index, const CatalogEntry& entry, TypeTag) {
      for_each_stripe_of(entry,
                         [&](std::uint64_t stripe) { by_stripe_[stripe_ends_[stripe]++] = index; });
    });
  }

  std::span<const ObjectIndex> objects_in(std::size_t stripe) const {
    const std::size_t start = stripe == 0 ? 0 : stripe_ends_[stripe - 1];
    return std::span{by_stripe_}.subspan(start, stripe_ends_[stripe] - start);
  }

  /// Stripes take turns at this, while the others copy. An object that lies in several gets its
  /// version from the first to come.
  void allocate_versions(std::size_t stripe) {
    std::unique_lock lock{allocating_};
    const std::uint64_t old_top = Allocator::heap(memory_).top();
    {
      Latch latch{memory_, {}};
      for (const ObjectIndex index : objects_in(stripe)) {
        Entry& place = memory_.entry(index);
        if (place.newest.get() != BlockRef::null) continue;
        const CatalogEntry entry = catalog_entry(index);
        place.newest.plain_store(
            allocator_.allocate(latch, Version::block_bytes(TypeTag{entry.type})));
        place.file_address.plain_store(entry.file_address);
        latch.end_step();
      }
    }
    const std::uint64_t new_top = Allocator::heap(memory_).top();
    lock.unlock();
    memory_.mapping().populate(Area::heap, old_top * page_bytes, (new_top - old_top) * page_bytes);
  }

  void fill_versions(std::size_t stripe, MutableBytes buffer) const {
    const std::uint64_t first_page = stripe * stripe_pages;
    const MutableBytes pages =
        buffer.first(std::min(stripe_pages, data_pages_ - first_page) * page_bytes);
    image_.read(Space::data, first_page, pages);
    const std::uint64_t start = first_page * page_bytes;
    for (const ObjectIndex index : objects_in(stripe)) {
      const CatalogEntry entry = catalog_entry(index);
      const TypeTag type{entry.type};
      Version& version = memory_.version(memory_.entry(index).newest.get());
      if (entry.file_address >= start) {
        fill_version(version, object_id(index, entry.generation), type, position_, BlockRef::null);
      }
      const std::uint64_t from = std::max(entry.file_address, start);
      const std::uint64_t to =
          std::min(entry.file_address + type.stored_size(), start + pages.size());
      std::memcpy(version.bytes(type) + (from - entry.file_address), pages.data() + (from - start),
                  to - from);
    }
  }

  const Memory& memory_;
  GrowingAllocator& allocator_;
  const ImageReader& image_;
  Timestamp position_;
  PageBuffer catalog_;
  std::uint32_t top_ = 0;
  std::uint64_t data_pages_ = 0;
  std::uint64_t heap_bytes_ = 0;
  /// Each object, under every stripe that it overlaps.
  std::vector<ObjectIndex> by_stripe_;
  /// Where each stripe's part of `by_stripe_` ends. Until `list_by_stripe` has run, each element
  /// counts the objects of the stripe before it instead.
  std::vector<std::size_t> stripe_ends_;
  std::mutex allocating_;
};

}  // namespace

std::vector<ObjectId> load_objects(const Memory& memory, GrowingAllocator& allocator,
                                   const ImageReader& image, Timestamp position,
                                   const ObjectType& sought) {
  Header& header = memory.header();
  header.loaded = header.commits.clock = header.commits.durable = header.group_commit.sealed =
      position;
  header.commits.flush_target.plain_store(position);
  return Loader{memory, allocator, image, position}.run(sought);
}

}  // namespace shmtx::detail
