#include "runtime/region/open.hpp"

#include <thread>

#include "base/option_names.hpp"
#include "runtime/region/open_region.hpp"
#include "runtime/region/read_only_region.hpp"
#include "runtime/region/registry.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

void check_options(const RegionOptions& options) {
  if (options.flush_interval.count() < 1 || options.flush_interval > std::chrono::hours{24}) {
    fail(Errc::misuse, "flush_interval is {} ms; it must be from 1 ms to 24 hours",
         options.flush_interval.count());
  }
  if (options.memory_dir.empty()) fail(Errc::misuse, "memory_dir is empty; name a directory");
  if (options.strategy) name_of(*options.strategy);
  if (options.deadlock_policy) name_of(*options.deadlock_policy);
}

template <class Setting>
void check_agrees(const Engine& region, std::string_view what, std::optional<Setting> asked,
                  std::uint8_t in_use) {
  if (!asked || *asked == static_cast<Setting>(in_use)) return;
  fail(Errc::incompatible, "{} is open with the {} {}; close it everywhere to change to {}",
       quote_path(region.memory().region()), what, name_of(static_cast<Setting>(in_use)),
       name_of(*asked));
}

/// Null if nobody uses it. A dying process lets go of the memory and the lock file one by one.
std::unique_ptr<Mapping> find_memory(const LockFile& lock_file, const MemoryAddress& address) {
  const Deadline patience = Deadline::after(std::chrono::milliseconds{500});
  while (lock_file.is_used_by_others(address)) {
    if (std::unique_ptr<Mapping> mapping = Mapping::join(address)) return mapping;
    if (patience.passed()) {
      fail(Errc::unavailable,
           "{} is open in other processes, but their memory is not in {} here; share that "
           "directory with them, or close the region everywhere",
           quote_path(lock_file.path()), quote_path(address.directory));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{2});
  }
  return nullptr;
}

/// One call of `open_region`, with the lock file held.
struct Opening {
  const LockFile& lock_file;
  const RegionOptions& options;
  const Environment& environment;
  Deadline deadline;

  std::unique_ptr<OpenRegion> attach() const {
    std::unique_ptr<Directory> directory = environment.open_directory(
        lock_file.path(),
        {.permissions = lock_file.permissions(), .use_io_uring = options.io_uring});
    const DirectoryContents contents = classify(directory->list());
    refuse_unusable(contents, lock_file.path());
    const std::optional<MemoryAddress> last = lock_file.recorded();

    std::unique_ptr<Mapping> in_use;
    if (contents == DirectoryContents::empty) {
      create(*directory);
    } else if (last) {
      in_use = find_memory(lock_file, *last);
    }
    if (contents != DirectoryContents::empty && !in_use) lock_file.require_unused();
    if (in_use && in_use->header().fail_stop.state == 0) {
      auto region = std::make_unique<OpenRegion>(std::move(in_use), std::move(directory));
      region->store().require_files();
      return region;
    }

    if (last && !in_use) in_use = Mapping::join_kept(*last, lock_file.key());
    if (last && last->directory != options.memory_dir) Mapping::sweep(last->directory);
    std::error_code error;
    const bool as_before =
        environment.visit && last && std::filesystem::is_directory(last->directory, error);
    return recover(std::move(directory), as_before ? last->directory : options.memory_dir,
                   std::move(in_use));
  }

  void create(Directory& directory) const {
    lock_file.prepare_creation();
    const Settings settings{
        static_cast<std::uint8_t>(options.strategy.value_or(Strategy::automatic)),
        static_cast<std::uint8_t>(options.deadlock_policy.value_or(DeadlockPolicy::detect))};
    create_region_files(directory, settings, environment.tuning.first_log_bytes);
  }

  /// `stopped` is the memory that the region had until it stopped, if that is still there.
  std::unique_ptr<OpenRegion> recover(std::unique_ptr<Directory> directory,
                                      const std::filesystem::path& place,
                                      std::unique_ptr<Mapping> stopped) const {
    std::error_code error;
    const std::filesystem::path memory_dir = std::filesystem::canonical(place, error);
    if (error) fail_system(error.value(), "use the memory directory", place);
    auto region = std::make_unique<OpenRegion>(
        Mapping::create(memory_dir, lock_file.memory_access()), std::move(directory));
    region->header().lock_file = lock_file.key();
    region->load({options.strategy, options.deadlock_policy, environment.tuning, deadline},
                 options.flush_interval, [&](const Root& root, const ImageReader& image) {
                   if (stopped) give_up(std::move(stopped), root, image);
                 });
    lock_file.record(region->memory().mapping().address());
    return region;
  }

  /// Lets go of the memory that was kept when the region stopped, once the files prove to be whole
  /// and to hold every commit that was durable. This comes before loading, since the memory
  /// directory may have room for only one copy.
  void give_up(std::unique_ptr<Mapping> stopped, const Root& root, const ImageReader& image) const {
    if (stopped->header().kept == 0) return;
    require_all_durable_commits(*stopped, lock_file.path(), root.identity, root.position);
    image.verify([](double) {});
    stopped->header().kept = 0;
  }
};

}  // namespace

void require_all_durable_commits(const Mapping& stopped, const std::filesystem::path& path,
                                 std::uint64_t identity, Timestamp recovered) {
  const Header& old = stopped.header();
  if (identity != old.store.identity || recovered >= old.commits.durable) return;
  fail(Errc::corrupt,
       "the files of {} end at commit {}, but {} was durable. Its memory has them all: run "
       "`shmtx salvage` before you restart the machine. To go on without them, remove {}",
       quote_path(path), raw(recovered), raw(old.commits.durable.load()),
       quote(stopped.file_pattern()));
}

void require_settings(const Engine& region, const RegionOptions& options) {
  const Settings settings = region.header().store.settings;
  check_agrees(region, "strategy", options.strategy, settings.strategy);
  check_agrees(region, "deadlock policy", options.deadlock_policy, settings.deadlock_policy);
}

Region open_region(const std::filesystem::path& path, const RegionOptions& options,
                   const Environment& environment) {
  check_options(options);
  if (options.read_only) return Handles::read_only(std::make_shared<ReadOnlyRegion>(path, options));
  const Deadline deadline = Deadline::after(options.timeout);
  const auto lock_file =
      std::make_shared<LockFile>(path, Permissions{options.group}, environment.if_missing);

  // Closing takes the lock file, so these must outlive the hold.
  std::shared_ptr<OpenRegion> known;
  std::shared_ptr<OpenRegion> region;
  {
    const LockFile::Hold hold{*lock_file, deadline};
    if (!environment.visit) known = find_open_region(lock_file->key());
    if (known && !known->memory().has_stopped()) {
      region = known;
      if (!options.io_uring) region->store().directory().avoid_io_uring();
    } else {
      region = share_region(Opening{*lock_file, options, environment, deadline}.attach());
      region->enter(lock_file, environment.resolver);
      if (environment.background_threads) region->background().start();
      if (!environment.visit) add_open_region(lock_file->key(), region);
    }
  }

  require_settings(*region, options);
  region->resolve_branches();
  return Handles::region(std::move(region), options.timeout);
}

std::optional<Region> join_region(const std::filesystem::path& path,
                                  std::optional<std::chrono::milliseconds> patience) {
  const auto lock_file = std::make_shared<LockFile>(path, Permissions{}, IfMissing::fail);
  std::shared_ptr<OpenRegion>
      region;  // Closing takes the lock file, so this must outlive the hold.
  const LockFile::Hold hold{*lock_file, Deadline::after(patience)};
  const std::optional<MemoryAddress> address = lock_file->recorded();
  std::unique_ptr<Mapping> mapping = address ? find_memory(*lock_file, *address) : nullptr;
  if (!mapping) return std::nullopt;
  region = share_region(std::make_unique<OpenRegion>(
      std::move(mapping),
      open_directory(lock_file->path(),
                     {.permissions = lock_file->permissions(), .use_io_uring = false})));
  region->enter(lock_file, nullptr);
  return Handles::region(region, patience);
}

Region open_privately(std::unique_ptr<Directory> directory, const RecoveryOptions& options) {
  auto region = std::make_unique<OpenRegion>(Mapping::create_private(), std::move(directory));
  region->load(options, RegionOptions{}.flush_interval);
  return Handles::region(share_region(std::move(region)), {});
}

}  // namespace shmtx::detail
