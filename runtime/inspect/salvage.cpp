#include "runtime/inspect/salvage.hpp"

#include <mutex>
#include <set>

#include "runtime/inspect/mend.hpp"
#include "runtime/inspect/visit.hpp"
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
    std::optional<Region> region;
    std::optional<std::string> first_failure;
    for (const Attempt attempt :
         {Attempt::newest_root, Attempt::mended_pages, Attempt::older_root}) {
      try {
        region = recover(attempt);
        break;
      } catch (const Error& error) {
        if (error.code() != Errc::corrupt) throw;
        note(error.what());
        if (!first_failure) first_failure = cause_of_damage(error.what());
      }
    }
    if (!region) {
      fail(Errc::corrupt, "no consistent state of {} can be proved, so only a backup can help: {}",
           quote_path(path_), *first_failure);
    }
    for (const auto& [file, offset] : unreadable_) {
      note(fmt::format("{} cannot be read at offset {}", quote_path(file), offset));
      if (file.filename() != image_name && !closed_) add_loss(report_.lost, hidden_commits);
    }
    report_.copy = back_up(*region, destination, progress);
    return std::move(report_);
  }

 private:
  void note(const std::string& message) {
    const std::string cause = cause_of_damage(message);
    if (std::ranges::find(report_.damage, cause) == report_.damage.end())
      report_.damage.push_back(cause);
  }

  Region recover(Attempt attempt) {
    const auto on_unreadable = [this](const std::filesystem::path& file, std::uint64_t offset) {
      const std::lock_guard guard{unreadable_mutex_};
      unreadable_.emplace(file, offset);
    };
    std::unique_ptr<Directory> files =
        overlay(open_directory_(path_, {.read_only = true}), {.on_unreadable = on_unreadable});
    const Root newest = prepare_files(*files, attempt);
    Region region = open_privately(std::move(files), {.salvage = true});

    Core& core = Handles::core(region);
    std::span<const std::string> survived = core.store().survived_damage();
    closed_ = newest.closed != 0;
    report_.last_commit = raw(core.header().loaded);
    report_.lost = core.header().store.dropped_tail.data();
    if (attempt == Attempt::older_root) {
      // Recovery's first complaint is that we hid the newer root.
      survived = survived.subspan(1);
      const bool caught_up = closed_ && core.header().loaded >= newest.position;
      report_.lost = caught_up ? "" : fmt::format("any commits after {}", report_.last_commit);
    }
    for (const std::string& damage : survived) note(damage);
    return region;
  }

  /// Gives the newest root.
  Root prepare_files(Directory& files, Attempt attempt) {
    const std::unique_ptr<File> image = files.open(image_name, Caching::buffered);
    if (!image) fail_corrupt(path_ / image_name, 0, "the file is missing");
    const Root newest = read_newest_root(*image).root;
    for (const char* name : companion_names) {
      if (files.open(name, Caching::buffered)) continue;
      note(fmt::format("{} is missing", quote_path(path_ / name)));
      files.create(name, Caching::buffered);
    }
    const std::optional<PageList> list = read_list(files, newest);
    if (attempt == Attempt::older_root) {
      image->write(newest.offset(), PageBuffer::zeroed(sizeof(Root)).bytes(), WriteMode::cached);
    } else if (attempt == Attempt::mended_pages) {
      if (list) list->apply(*image);
      for (const std::uint64_t offset : mend_pages(*image, read_newest_root(*image).root)) {
        note(fmt::format("the byte at offset {} of {} was wrong, and is right in the copy", offset,
                         quote_path(image->path())));
      }
    }
    return newest;
  }

  /// Discards one that is unusable.
  std::optional<PageList> read_list(Directory& files, const Root& root) {
    const std::unique_ptr<File> file = files.open(intentions_name, Caching::buffered);
    try {
      return PageList::read(*file, root).list;
    } catch (const Error& error) {
      if (error.code() != Errc::corrupt) throw;
      note(error.what());
      PageList::discard(*file, root.identity);
      return std::nullopt;
    }
  }

  std::filesystem::path path_;
  Environment::OpenDirectory open_directory_;
  SalvageReport report_;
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
  if (memory.is_retired()) report.damage.push_back(cause_of_damage(memory.retirement_reason()));
  const Permissions permissions = Permissions::of(memory.mapping().lock_file().status());
  report.copy = copy_snapshot(memory, snapshot, {destination, permissions}, progress);
  return report;
}

}  // namespace

SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress, const Environment& environment) {
  require_region(path);
  Gate::Glance glance = Gate::glance(path, Deadline::after(visit_patience));
  if (!glance.in_use)
    return FileSalvage{path, environment.open_directory}.run(destination, progress);

  std::unique_ptr<Mapping> mapping = Mapping::join(*glance.in_use);
  if (!mapping) {
    fail(Errc::unavailable,
         "{} is open, but its memory is not in {} here; salvage it where that is", quote_path(path),
         quote_path(glance.in_use->directory));
  }
  glance.hold = {};
  return salvage_memory(Memory{std::move(mapping), path}, destination, progress);
}

}  // namespace shmtx::detail
