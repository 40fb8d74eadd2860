#pragma once

#include <mutex>
#include <vector>

#include "base/alarm.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::detail {

/// What a handle with `read_only` stands for. It joins a region that others have open. A closed one
/// cannot be opened for others without writing to it, so that is loaded into private memory, and
/// the copy serves until some process opens the region.
class ReadOnlyRegion {
 public:
  ReadOnlyRegion(const std::filesystem::path& path, RegionOptions options);

  /// A handle that refuses writes and shows every acknowledged commit. Inside a body that is
  /// reading this region, it is a handle to the same memory as that body's.
  Region current();
  /// Waits until `current` is no longer that private copy, or the alarm is due. Throws `timeout`.
  void await_writer(const Region& copy, Deadline deadline, const Alarm& alarm);

 private:
  /// The start of the lock file, which differs for each memory that the region has had.
  using LockFileStart = std::array<std::uint64_t, 2>;

  LockFileStart read_lock_file();
  void attach();
  std::optional<Region> join() const;
  Region load(const Mapping* stopped) const;

  std::filesystem::path path_;
  std::filesystem::path lock_path_;
  RegionOptions options_;
  std::uint32_t generation_ = fork_generation;

  std::mutex mutex_;
  std::shared_ptr<Engine> engine_;
  std::vector<std::weak_ptr<Engine>> earlier_;  ///< Bodies may still be running on these.
  Descriptor lock_file_;
  FileKey lock_key_{};
  std::optional<LockFileStart> copied_at_;  ///< Unset once it has joined.
};

}  // namespace shmtx::detail
