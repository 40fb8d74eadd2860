// A backup is a new region that is given a snapshot's objects. They keep their ids, and get new
// file addresses with no gaps between them.
#include "admin/backup.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <cstdio>
#include <map>

#include "base/identity.hpp"
#include "runtime/containers/map_residue.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/mvcc/versions.hpp"
#include "runtime/transaction/branch_record.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

/// Fills one slab for each size at a time, as `Allocator` would.
class AddressPacker {
 public:
  std::uint64_t place(std::size_t size) {
    const std::size_t piece = Allocator::piece_bytes(size);
    auto& [next, end] = open_[piece];
    if (next == end) {
      next = top_;
      end = top_ += Allocator::span_units(size) * Allocator::unit_bytes;
    }
    return std::exchange(next, next + piece);
  }

  std::uint64_t pages() const { return top_ / page_bytes; }

 private:
  std::map<std::size_t, std::pair<std::uint64_t, std::uint64_t>> open_;
  std::uint64_t top_ = round_up(built_in_entry(built_in_objects).file_address, page_bytes);
};

/// Where the copy is built: beside its destination, and marked so that nothing opens it.
class PartialCopy {
 public:
  PartialCopy(const std::filesystem::path& destination, const Permissions& permissions)
      : destination_(destination.has_filename() ? destination : destination.parent_path()),
        path_(fmt::format("{}.partial-{:08x}", destination_.native(), random_identity() >> 32)) {
    std::error_code ignored;
    if (destination_.empty())
      fail(Errc::misuse, "the path for the copy is empty; name a directory");
    if (std::filesystem::exists(std::filesystem::symlink_status(destination_, ignored)))
      fail_taken();
    const std::filesystem::path parent =
        destination_.has_parent_path() ? destination_.parent_path() : ".";
    // Making it could hide that a volume is not mounted.
    Descriptor::open(parent, O_PATH | O_DIRECTORY);
    remove_abandoned(parent);
    make_directory(path_, permissions);
    hold_ = Descriptor::open(path_, O_RDONLY | O_DIRECTORY);
    ::flock(hold_.get(), LOCK_SH);
  }
  PartialCopy(const PartialCopy&) = delete;
  PartialCopy& operator=(const PartialCopy&) = delete;

  ~PartialCopy() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  const std::filesystem::path& path() const { return path_; }

  void publish() {
    hold_ = {};
    if (::renameat2(AT_FDCWD, path_.c_str(), AT_FDCWD, destination_.c_str(), RENAME_NOREPLACE) !=
        0) {
      if (errno == EEXIST) fail_taken();
      // Without the flag, a rename can still replace only an empty directory.
      if (errno != EINVAL || std::rename(path_.c_str(), destination_.c_str()) != 0) {
        fail_system(errno, "rename the copy to", destination_);
      }
    }
    open_directory(destination_ / "..")->sync();
  }

 private:
  /// Those of interrupted copies to the same destination. A live one is held before it is marked.
  void remove_abandoned(const std::filesystem::path& parent) const {
    const std::string prefix = destination_.filename().native() + ".partial-";
    std::error_code error;
    std::error_code ignored;
    for (std::filesystem::directory_iterator next{parent, error}, end; !error && next != end;
         next.increment(error)) {
      const std::filesystem::path& other = next->path();
      if (!other.filename().native().starts_with(prefix) ||
          !exists(other / partial_copy_name, ignored))
        continue;
      const Descriptor held = Descriptor::try_open(other, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
      if (held && ::flock(held.get(), LOCK_EX | LOCK_NB) == 0)
        std::filesystem::remove_all(other, ignored);
    }
  }

  [[noreturn]] void fail_taken() const {
    fail(Errc::misuse, "{} exists, and is never overwritten; name a new directory",
         quote_path(destination_));
  }

  std::filesystem::path destination_;
  std::filesystem::path path_;
  Descriptor hold_;
};

/// The objects that the snapshot's prepared branches have locked.
std::unordered_set<ObjectId> locked_by_branches(ObjectAccessor& objects, Timestamp snapshot) {
  const Header& header = objects.memory().header();
  std::unordered_set<ObjectId> locked;
  if (header.branches.count.get() == 0 && header.branches.last_end.get() <= snapshot) return locked;
  for (std::uint32_t i = 1, top = header.table.top.get(); i < top; ++i) {
    const Version* version = version_at(objects.memory(), ObjectIndex{i}, snapshot);
    if (version == nullptr || !version->type.matches(branch_type)) continue;
    const StoredBranch branch{objects, object_id(ObjectIndex{i}, version->generation)};
    for (const BranchRecord::Item& item : branch->items) locked.insert(item.id);
  }
  return locked;
}

BackupReport copy_objects(std::uint32_t top, EntrySource entry_at, Store& copy, Progress progress) {
  constexpr std::size_t batch_bytes = 4 << 20;
  BackupReport report;
  AddressPacker data_space;
  ChangeWriter changes;
  for (std::uint32_t i = 1; i < top; ++i) {
    const ObjectIndex index{i};
    const auto [generation, type, bytes] = entry_at(index);
    if (i <= built_in_objects) {
      changes.add(Space::data, built_in_entry(i - 1).file_address, {bytes, sizeof(ObjectId)});
    } else if (!type.is_object()) {
      write_catalog_entry(changes, object_id(index, generation), 0, type);
    } else {
      const std::uint64_t file_address = data_space.place(type.stored_size());
      write_catalog_entry(changes, object_id(index, generation), file_address, type);
      changes.add(Space::data, file_address, {bytes, type.stored_size()});
      ++report.objects;
      report.branch_in_doubt_count += type.matches(branch_type) ? 1U : 0U;
    }

    const Bytes batch = changes.bytes();
    if (batch.size() < batch_bytes && i + 1 < top) continue;
    copy.image().reserve(
        {divide_up(catalog_address(ObjectIndex{i + 1}), page_bytes), data_space.pages()});
    ImageUpdate update{copy.image(), {}};
    shadow_group(update, {update.root().position, next(update.root().position), {&batch, 1}});
    changes.clear();
    progress(static_cast<double>(i + 1) / top);
  }
  return report;
}

}  // namespace

BackupReport copy_entries(std::uint32_t table_top, EntrySource entry_at, Settings settings,
                          const Destination& destination, Progress progress) {
  PartialCopy partial{destination.path, destination.permissions};
  std::unique_ptr<Directory> directory = destination.open_directory(
      partial.path(), {.permissions = destination.permissions, .use_io_uring = false});
  directory->create(partial_copy_name, Caching::buffered);
  directory->sync();
  create_region_files(*directory, settings, first_group_offset);
  // So that those who inspect the copy have something to hold.
  directory->create(lock_name, Caching::buffered);

  const std::unique_ptr<Mapping> state = Mapping::create_private();
  MappedArea used_pages{*state, Area::pages};
  Store copy{std::move(directory), state->header().store, used_pages, nullptr};
  copy.recover({}, [](const Root& /*empty*/) {});
  BackupReport report =
      copy_objects(table_top, entry_at, copy, [&](double done) { progress(0.8 * done); });
  copy.close({});
  copy.drop_spare_room();
  evict_region_files(partial.path());
  copy.verify_image({}, [&](double done) { progress(0.8 + 0.2 * done); });
  report.disk_bytes = copy.disk_bytes();

  copy.directory().remove(partial_copy_name);
  copy.directory().sync();
  partial.publish();
  return report;
}

BackupReport copy_snapshot(const Memory& memory, Timestamp snapshot, const Destination& destination,
                           Progress progress) {
  const Header& header = memory.header();
  const std::uint32_t top = header.table.top.get();
  // A free entry's own generation is not to be had without the latch, and any later one serves.
  const std::uint32_t dead_generation = header.objects.highest_generation.get();
  ObjectAccessor objects{memory, snapshot};
  const std::unordered_set<ObjectId> locked = locked_by_branches(objects, snapshot);
  std::vector<std::byte> node;
  const auto entry_at = [&](ObjectIndex index) {
    Version* version = version_at(memory, index, snapshot);
    if (version == nullptr) return CopiedEntry{dead_generation, TypeTag{0}, nullptr};
    CopiedEntry entry{version->generation, version->type, version->bytes()};
    const ObjectId id = object_id(index, entry.generation);
    if (!entry.type.matches(map_node_type) || entry.type.is_named() || locked.contains(id))
      return entry;
    try {
      node.assign(entry.type.size(), std::byte{0});
      copy_without_residue(objects, id, locked, node);
      entry.bytes = node.data();
    } catch (const Error&) {
      // A malformed node is copied as it is, since this copy may be a rescue.
    }
    return entry;
  };
  return copy_entries(top, entry_at, header.store.settings, destination, progress);
}

Permissions permissions_for_a_copy(const std::filesystem::path& region) {
  struct stat image{};
  return ::stat((region / image_name).c_str(), &image) == 0 ? Permissions::of(image)
                                                            : Permissions{};
}

BackupReport back_up(const Region& region, const std::filesystem::path& destination,
                     Progress progress) {
  const std::shared_ptr<Engine>& held = Handles::shared_engine(region);
  const bool stopped = held && !held->memory().is_inherited() && held->memory().has_stopped();
  Engine& engine = stopped ? *held : Handles::engine(region);
  const Destination target{destination, permissions_for_a_copy(engine.memory().region())};
  if (stopped) {
    // Nothing more becomes durable, and this may be the only way left to the data.
    SlotLease slot;
    slot.claim(engine.memory(), Handles::deadline(region));
    return copy_snapshot(engine.memory(), slot.snapshot_latest(), target, progress);
  }
  const Snapshot snapshot{engine, Handles::deadline(region)};
  return copy_snapshot(engine.memory(), snapshot.timestamp(), target, progress);
}

}  // namespace shmtx::detail
