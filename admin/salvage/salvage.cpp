#include "admin/salvage/salvage.hpp"

#include <fcntl.h>

#include <mutex>
#include <set>

#include "admin/check.hpp"
#include "admin/salvage/mend.hpp"
#include "admin/salvage/repair.hpp"
#include "runtime/commit/crash_repair.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

namespace shmtx::detail {
namespace {

enum class Attempt { newest_root, mended_pages, older_root };

/// Recovers a closed region in an overlay, in one way after another.
class FileSalvage {
 public:
  FileSalvage(std::filesystem::path path, Environment::OpenDirectory open_directory)
      : path_(std::move(path)), open_directory_(std::move(open_directory)) {}

  SalvageReport run(const std::filesystem::path& destination, Progress progress) {
    for (const Attempt attempt :
         {Attempt::newest_root, Attempt::mended_pages, Attempt::older_root}) {
      if (const std::optional<Region> region = try_recover(attempt)) {
        return copy(*region, destination, progress);
      }
    }
    fail(Errc::corrupt, "no consistent state of {} can be proved: {}; restore a backup{}",
         quote_path(path_), first_failure_,
         has_root_ ? ", or copy what is left with `shmtx salvage --partial`" : "");
  }

  SalvageReport run_partially(const std::filesystem::path& destination, Progress progress) {
    if (const std::optional<Region> region = try_recover(Attempt::newest_root)) {
      return copy(*region, destination, progress);
    }
    if (!has_root_) {
      fail(Errc::corrupt, "nothing in {} can be proved: {}; restore a backup", quote_path(path_),
           first_failure_);
    }
    ProvedState state = read_remains();
    Survivors objects{state};
    repair(objects);
    const bool consistent = objects.losses.empty() && state.is_proved_from_root;
    if (const std::optional<Region> older = consistent ? std::nullopt : better_state(objects)) {
      return copy(*older, destination, progress);
    }

    report_.last_commit = raw(state.position);
    report_.lost = state.lost_commits;
    report_.is_consistent = consistent;
    report_.losses = std::move(objects.losses);
    note_unreadable();
    const struct stat model = Descriptor::open(path_ / image_name, O_RDONLY).status();
    report_.copy = copy_entries(
        static_cast<std::uint32_t>(objects.all().size()),
        [&](ObjectIndex index) { return objects.copied(index); }, state.settings,
        {destination, Permissions::of(model)}, progress);
    return std::move(report_);
  }

 private:
  SalvageReport copy(const Region& region, const std::filesystem::path& destination,
                     Progress progress) {
    note_unreadable();
    report_.copy = back_up(region, destination, progress);
    return std::move(report_);
  }

  std::optional<Region> try_recover(Attempt attempt) {
    try {
      return recover(attempt);
    } catch (const Error& error) {
      if (error.code() != Errc::corrupt) throw;
      recovery_info(error.what());
      if (first_failure_.empty()) first_failure_ = cause_of_damage(error.what());
      return std::nullopt;
    }
  }

  ProvedState read_remains() {
    const std::unique_ptr<Directory> files = open_overlay();
    const Root newest = prepare_files(*files, Attempt::newest_root);
    closed_ = newest.closed != 0;
    const PageList::Found found = read_list(*files, newest);
    if (found.list) found.list->apply(*files->open(image_name, Caching::buffered));
    ProvedState state = read_proved_state(*files, *open_directory_(path_, {.read_only = true}));
    if (state.lost_commits.empty()) state.lost_commits = found.dropped;
    for (const std::string& damage : state.damage) recovery_info(damage);
    newest_position_ = state.position;
    return state;
  }

  /// The older root's state, if it is whole and no poorer than what is left of the newest.
  std::optional<Region> better_state(Survivors& objects) {
    // What is wrong with the older root is of no interest unless it is chosen.
    const std::vector<std::string> damage = report_.damage;
    std::optional<Region> older = try_recover(Attempt::older_root);
    const std::uint64_t older_commit = report_.last_commit;
    const auto left = std::ranges::count_if(objects.all(), &Survivor::is_whole) - built_in_objects;
    if (older && older_commit >= raw(newest_position_)) return older;
    if (older && Handles::engine(*older).header().objects.count.get() >= left) {
      recovery_info(
          fmt::format("the state after commit {} is incomplete, so the copy is the consistent "
                      "state after commit {}, which has no fewer objects",
                      raw(newest_position_), older_commit));
      return older;
    }
    report_.damage = damage;
    noted_ = {damage.begin(), damage.end()};
    if (older) {
      recovery_info(
          fmt::format("the state after commit {} is consistent but has fewer objects; salvage "
                      "without --partial copies that",
                      older_commit));
    }
    return std::nullopt;
  }

  void note_unreadable() {
    for (const auto& [file, offset] : unreadable_) {
      recovery_info(fmt::format("{} cannot be read at offset {}", quote_path(file), offset));
      if (file.filename() != image_name && !closed_) add_loss(report_.lost, hidden_commits);
    }
  }

  void recovery_info(const std::string& message) {
    const std::string cause = cause_of_damage(message);
    if (noted_.insert(cause).second) report_.damage.push_back(cause);
  }

  std::unique_ptr<Directory> open_overlay() {
    const auto on_unreadable = [this](const std::filesystem::path& file, std::uint64_t offset) {
      const std::lock_guard guard{unreadable_mutex_};
      unreadable_.emplace(file, offset);
    };
    return overlay(open_directory_(path_, {.read_only = true}), {.on_unreadable = on_unreadable});
  }

  Region recover(Attempt attempt) {
    std::unique_ptr<Directory> files = open_overlay();
    const Root newest = prepare_files(*files, attempt);
    Region region = open_privately(std::move(files), {.salvage = true});

    Engine& engine = Handles::engine(region);
    std::span<const std::string> survived = engine.store().survived_damage();
    closed_ = newest.closed != 0;
    report_.last_commit = raw(engine.header().loaded);
    report_.lost = engine.header().store.dropped_tail.data();
    if (attempt == Attempt::older_root) {
      // Recovery's first complaint is that we hid the newer root.
      survived = survived.subspan(1);
      const bool caught_up = closed_ && engine.header().loaded >= newest.position;
      report_.lost = caught_up ? "" : fmt::format("any commits after {}", report_.last_commit);
    }
    for (const std::string& damage : survived) recovery_info(damage);
    return region;
  }

  /// Gives the newest root.
  Root prepare_files(Directory& files, Attempt attempt) {
    const std::unique_ptr<File> image = files.open(image_name, Caching::buffered);
    if (!image) fail_corrupt(path_ / image_name, 0, "the file is missing");
    const Root newest = read_newest_root(*image).root;
    has_root_ = true;
    for (const char* name : companion_names) {
      if (files.open(name, Caching::buffered)) continue;
      recovery_info(fmt::format("{} is missing", quote_path(path_ / name)));
      files.create(name, Caching::buffered);
    }
    const std::optional<PageList> list = read_list(files, newest).list;
    if (attempt == Attempt::older_root) {
      image->write(newest.offset(), PageBuffer::zeroed(sizeof(Root)).bytes(), WriteMode::cached);
    } else if (attempt == Attempt::mended_pages) {
      if (list) list->apply(*image);
      for (const std::uint64_t offset : mend_pages(*image, read_newest_root(*image).root)) {
        recovery_info(fmt::format("the byte at offset {} of {} was wrong, and is right in the copy",
                                  offset, quote_path(image->path())));
      }
    }
    return newest;
  }

  /// Discards one that is unusable.
  PageList::Found read_list(Directory& files, const Root& root) {
    const std::unique_ptr<File> file = files.open(intentions_name, Caching::buffered);
    try {
      return PageList::read(*file, root);
    } catch (const Error& error) {
      if (error.code() != Errc::corrupt) throw;
      recovery_info(error.what());
      PageList::discard(*file, root.identity);
      return {};
    }
  }

  std::filesystem::path path_;
  Environment::OpenDirectory open_directory_;
  SalvageReport report_;
  std::set<std::string> noted_;
  std::string first_failure_;
  Timestamp newest_position_{};
  bool has_root_ = false;
  bool closed_ = false;
  std::mutex unreadable_mutex_;  ///< A large region is loaded by several threads.
  std::set<std::pair<std::filesystem::path, std::uint64_t>> unreadable_;
};

SalvageReport salvage_memory(const Memory& memory, const std::filesystem::path& destination,
                             Progress progress) {
  SlotLease slot;
  slot.claim(memory, Deadline::after(visit_patience));
  const Timestamp snapshot = slot.snapshot_latest();
  SalvageReport report{.is_live = true,
                       .last_commit = raw(snapshot),
                       .lost = memory.header().store.dropped_tail.data()};
  if (memory.has_stopped()) report.damage.push_back(memory.stop_reason());
  const Permissions permissions = permissions_for_a_copy(memory.region());
  report.copy = copy_snapshot(memory, snapshot, {destination, permissions}, progress);
  return report;
}

/// Holds a closed region's lock file while `from_files` runs, so that nobody opens it meanwhile.
SalvageReport salvage_either(const std::filesystem::path& path,
                             const std::filesystem::path& destination, Progress progress,
                             FunctionRef<SalvageReport()> from_files) {
  require_region(path);
  LockFile::Inspection inspection = LockFile::inspect(path, Deadline::after(visit_patience));
  if (inspection.kept && !inspection.in_use) {
    const std::string files = inspection.kept->file_pattern();
    SalvageReport report = salvage_memory(
        Memory{std::move(inspection.kept), path, repair_after_death}, destination, progress);
    report.is_live = false;
    report.kept_memory = files;
    return report;
  }
  if (!inspection.in_use) return from_files();

  std::unique_ptr<Mapping> mapping = Mapping::join(*inspection.in_use);
  if (!mapping) {
    fail(Errc::unavailable,
         "{} is open, but its memory is not in {} here; salvage it where that is", quote_path(path),
         quote_path(inspection.in_use->directory));
  }
  inspection.hold = {};
  return salvage_memory(Memory{std::move(mapping), path, repair_after_death}, destination,
                        progress);
}

}  // namespace

SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress, const Environment& environment) {
  return salvage_either(path, destination, progress, [&] {
    return FileSalvage{path, environment.open_directory}.run(destination, progress);
  });
}

SalvageReport salvage_partially(const std::filesystem::path& path,
                                const std::filesystem::path& destination, Progress progress,
                                const Environment& environment) {
  return salvage_either(path, destination, progress, [&] {
    return FileSalvage{path, environment.open_directory}.run_partially(destination, progress);
  });
}

}  // namespace shmtx::detail
