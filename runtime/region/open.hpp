// Opening a region. Under the lock file, a process either joins the shared memory that others are
// using, or recovers the files and loads them into new memory.
#pragma once

#include <functional>

#include "runtime/disk/lock_file.hpp"
#include "runtime/disk/store.hpp"
#include "runtime/transaction/branch.hpp"
#include "runtime/transaction/engine.hpp"

namespace shmtx::detail {

/// What `Region::open` leaves to the layers above, and to tests.
struct Environment {
  using OpenDirectory = std::function<std::unique_ptr<Directory>(const std::filesystem::path&,
                                                                 const DirectoryOptions&)>;

  BranchResolver resolver = nullptr;
  IfMissing if_missing = IfMissing::create;
  OpenDirectory open_directory = detail::open_directory;
  Tuning tuning{};
  bool background_threads = true;

  /// For a brief use, such as finishing one branch. A visit attaches as if it were another process,
  /// so that it neither keeps this process's handles open nor lends them its environment. If it has
  /// to load the region, it uses the memory directory that the region last had.
  bool visit = false;
};

Region open_region(const std::filesystem::path& path, const RegionOptions& options,
                   const Environment& environment);

/// Attaches like another process, with no background threads. Never recovers: unset if the region
/// is closed, and a handle that throws `io` if it has stopped after a failure.
std::optional<Region> join_region(const std::filesystem::path& path,
                                  std::optional<std::chrono::milliseconds> patience);

/// Recovers and loads the files into memory of its own, for a caller that is alone with them. It
/// has no background threads, and does not close the files cleanly.
Region open_privately(std::unique_ptr<Directory> directory, const RecoveryOptions& options = {});

/// Throws `incompatible` if the options ask for another strategy or deadlock policy.
void require_settings(const Engine& engine, const RegionOptions& options);

/// Throws `corrupt` if recovery has found fewer commits than the region's last memory made durable.
void require_all_durable_commits(const Mapping& stopped, const std::filesystem::path& path,
                                 std::uint64_t identity, Timestamp recovered);

}  // namespace shmtx::detail
