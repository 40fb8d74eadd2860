#include "admin/salvage/proved_state.hpp"

#include <algorithm>

#include "admin/salvage/corroborated_entries.hpp"
#include "admin/salvage/inner_page.hpp"
#include "admin/salvage/mend.hpp"
#include "admin/salvage/reference_search.hpp"
#include "base/checksum.hpp"
#include "log/log_replay.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/disk/store.hpp"
#include "runtime/memory/mapping.hpp"
#include "shadow/page_tree.hpp"

namespace shmtx::detail {
namespace {

/// Reads page trees into spaces.
class TolerantTreeReader {
 public:
  TolerantTreeReader(const File& image, const Root& root, Directory& disk, ProvedState& state)
      : image_(image), root_(root), disk_(disk), state_(state) {}

  void read(const Tree& tree, ProvedSpace& space) {
    space_ = &space;
    extent_ = tree.extent;
    read_subtree(tree.top, tree.height, 0);
  }

  std::span<const DamagedTablePage> damaged_table_pages() const { return damaged_table_pages_; }

 private:
  /// After this many pages that a slow search could not put right, no more are searched.
  static constexpr int most_failed_searches = 16;

  void read_subtree(PageRef ref, std::uint64_t height, std::uint64_t first_leaf) {
    if (ref.page == PageNumber::none || first_leaf >= extent_) return;
    InnerPage children{};
    const MutableBytes page = std::as_writable_bytes(std::span{children});
    if (is_in_file(ref)) image_.read(offset_of(ref.page), page);
    if (height == 0) {
      const auto search = [&] { return spare().supply_sector(page, ref.checksum); };
      if (checksum(page) == ref.checksum || mend(ref, page, [] { return false; }, search)) {
        return space_->overwrite(first_leaf * page_bytes, page);
      }
      if (space_ == &state_.table && is_in_file(ref)) {
        damaged_table_pages_.push_back(
            {first_leaf * page_bytes, std::bit_cast<std::array<std::byte, page_bytes>>(children)});
      }
      return space_->lose_page(first_leaf);
    }

    const std::uint64_t span = leaves_under(height - 1);
    const std::size_t used = std::min(divide_up(extent_ - first_leaf, span), tree_fanout);
    const auto rebuild = [&] { return rebuild_inner_page(image_, children, used, ref.checksum); };
    const auto search = [&] {
      return spare().supply_sector(page, ref.checksum) ||
             search_for_references(spare(), children, height, used, ref.checksum);
    };
    const bool whole = checksum(page) == ref.checksum || mend(ref, page, rebuild, search);
    if (!whole) keep_sound_children(ref, children, used);
    for (std::size_t i = 0; i < used; ++i) {
      const std::uint64_t first = first_leaf + i * span;
      if (whole || children[i].page != PageNumber::none) {
        read_subtree(children[i], height - 1, first);
        continue;
      }
      for (std::uint64_t leaf = first; leaf < std::min(first + span, extent_); ++leaf) {
        space_->lose_page(leaf);
      }
    }
  }

  bool is_in_file(PageRef ref) const { return raw(ref.page) < image_.size() / page_bytes; }

  const SparePages& spare() {
    if (!spare_) spare_.emplace(image_, root_);
    return *spare_;
  }

  /// `rebuild` is quick and always tried. `search` goes through the spare pages.
  bool mend(PageRef ref, MutableBytes page, FunctionRef<bool()> rebuild,
            FunctionRef<bool()> search) {
    if (!is_in_file(ref)) {
      recovery_info(ref, "the file ends before a page that is in use");
      return false;
    }
    recovery_info(ref, "a page does not match its checksum");
    // The overlay shows a page that cannot be read as zeros.
    const bool blank = std::ranges::count(page, std::byte{0}) == std::ssize(page);
    const bool unreadable = blank && !read_by_sectors(ref, page);
    const auto search_for_one_byte = [&] { return mend_one_byte(page, ref.checksum).has_value(); };
    if (!mend_blank_sector(page, ref.checksum) && !rebuild() &&
        !search_within_limit(failed_spare_searches_, search) &&
        (unreadable || !search_within_limit(failed_byte_searches_, search_for_one_byte))) {
      return false;
    }
    state_.damage.push_back(fmt::format("the page at offset {} of {} is right in the copy",
                                        offset_of(ref.page), quote_path(image_.path())));
    return true;
  }

  static bool search_within_limit(int& failures, FunctionRef<bool()> search) {
    if (failures == most_failed_searches) return false;
    if (search()) return true;
    ++failures;
    return false;
  }

  /// Returns whether all could be read. The page cache fails a whole page for one bad sector, so
  /// this goes around it. A disk whose sectors are larger refuses each read, and nothing is gained.
  bool read_by_sectors(PageRef ref, MutableBytes page) {
    const PageBuffer buffer{page_bytes};
    const MutableBytes sector = buffer.bytes().first(sector_bytes);
    bool complete = true;
    for (std::size_t at = 0; at < page_bytes; at += sector_bytes) {
      // A file gives up direct reads at its first error, so each sector has one of its own.
      const std::unique_ptr<File> file = disk_.open(image_name, Caching::direct);
      if (!file) return false;
      try {
        std::ranges::copy(sector.first(file->read(offset_of(ref.page) + at, sector)), &page[at]);
      } catch (const Error& error) {
        if (error.code() != Errc::io) throw;
        complete = false;
      }
    }
    return complete;
  }

  void keep_sound_children(PageRef ref, InnerPage& children, std::size_t used) {
    keep_sound_references(image_, children, used);
    const auto kept = std::ranges::count_if(
        children, [](PageRef child) { return child.page != PageNumber::none; });
    state_.is_proved_from_root &= kept == 0;
    recovery_info(
        ref, fmt::format("it leads to {} pages, of which {} match the checksums that it still has",
                         used, kept));
  }

  void recovery_info(PageRef ref, std::string_view cause) {
    state_.damage.push_back(fmt::format("{} is damaged at offset {}: {}", quote_path(image_.path()),
                                        offset_of(ref.page), cause));
  }

  const File& image_;
  const Root& root_;
  Directory& disk_;
  ProvedState& state_;
  ProvedSpace* space_ = nullptr;
  std::uint64_t extent_ = 0;
  std::optional<SparePages> spare_;  ///< Read when they are first needed.
  std::vector<DamagedTablePage> damaged_table_pages_;
  int failed_spare_searches_ = 0;
  int failed_byte_searches_ = 0;
};

/// The commits that the logs add to a root, and what is wrong with the logs.
struct ProvedLogs {
  ProvedLogs(Directory& directory, const Root& root) : replay(root.position) {
    if (root.closed != 0) return;
    bool unbounded = false;
    for (std::uint32_t i = 0; i < log_count; ++i) {
      files[i] = directory.open(log_names[i], Caching::buffered);
      const LogKey key{root.identity, root.epoch, i};
      std::uint64_t size = files[i]->size() / page_bytes * page_bytes;
      unbounded |= !survive([&] { size = read_log_header(*files[i], key); });
      replay.add(*files[i], key, size);
    }
    replay.finish();
    lost = replay.dropped();
    if (!survive([&] { replay.require_whole(); })) {
      lost = fmt::format("commits {} to {}", raw(replay.end()) + 1, raw(replay.latest_seen()));
    }
    if (unbounded) add_loss(lost, hidden_commits);
  }

  /// Returns whether `step` met no damage.
  bool survive(FunctionRef<void()> step) {
    try {
      step();
      return true;
    } catch (const Error& error) {
      if (error.code() != Errc::corrupt) throw;
      damage.emplace_back(error.what());
      return false;
    }
  }

  std::array<std::unique_ptr<File>, log_count> files;
  LogReplay replay;
  std::vector<std::string> damage;
  std::string lost;
};

}  // namespace

ProvedState read_proved_state(Directory& files, Directory& disk) {
  const std::unique_ptr<File> image = files.open(image_name, Caching::buffered);
  const NewestRoot newest = read_newest_root(*image);
  const Root& root = newest.root;
  const ProvedLogs logs{files, root};
  const SortedChanges changes{logs.replay.lists()};

  const std::uint64_t table_pages = std::max(root.extents()[0], changes.extents()[0]);
  const std::uint64_t data_pages =
      std::max({root.extents()[1], changes.extents()[1],
                divide_up(built_in_entry(built_in_objects).file_address, page_bytes)});
  if (table_pages > divide_up(catalog_address(ObjectIndex{max_objects}), page_bytes) ||
      data_pages > Mapping::largest_heap_bytes / page_bytes) {
    fail_corrupt(image->path(), root.offset(), "the region is larger than any can be");
  }
  ProvedState state{ProvedSpace{table_pages},
                    ProvedSpace{data_pages},
                    root.settings,
                    logs.replay.end(),
                    logs.damage,
                    logs.lost};
  if (newest.damaged_offset) {
    state.damage.push_back(fmt::format("the root block at offset {} of {} is damaged",
                                       *newest.damaged_offset, quote_path(image->path())));
    if (root.closed == 0) {
      add_loss(state.lost_commits, fmt::format("any commits after {}", raw(state.position)));
    }
  }

  TolerantTreeReader reader{*image, root, disk, state};
  for (const Space space : all_spaces) {
    ProvedSpace& proved = space == Space::table ? state.table : state.data;
    reader.read(root.trees[raw(space)], proved);
    for (const std::byte* encoded : changes.of(space)) {
      const Change change = decode_change(encoded);
      proved.overwrite(change.address, change.bytes);
    }
  }
  keep_corroborated_entries(state, reader.damaged_table_pages());
  return state;
}

}  // namespace shmtx::detail
