// A directory behind the file seam that knows what a power cut could leave of it.
#pragma once

#include <map>

#include "crash/simulated_file.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::crash {

/// For one thread. Each change to a name that is not synced may be kept or lost, independently of
/// all others. `SimulatedFile` says what becomes of the contents.
class SimulatedDisk {
 public:
  SimulatedDisk() = default;

  /// As a kill leaves it: the same to read, and no more durable than before.
  SimulatedDisk(const SimulatedDisk& other);
  SimulatedDisk(SimulatedDisk&&) = default;
  SimulatedDisk& operator=(SimulatedDisk&&) = default;

  SimulatedDisk after_power_cut(Random& random) const;

  /// As a clean unmount leaves it: dirty pages are written, and the page cache is gone.
  SimulatedDisk after_remount() const;

  /// The disk must outlive what these give.
  std::unique_ptr<detail::Directory> directory(const std::filesystem::path& path);
  detail::Environment under(detail::Environment environment);

  /// Drops those clean pages from the page cache for which `chosen` returns true.
  void evict(const std::function<bool()>& chosen);

  SimulatedFile& file(const std::string& name) { return inodes_.at(names_.at(name)); }
  std::vector<std::string> names() const;
  std::string contents(const std::string& name) const;

  /// Durably. With no contents, removes the file.
  void replace(const std::string& name, std::optional<std::string> contents);

  /// Called in the middle of each change: it has been issued, and is not yet durable.
  std::function<void()> during_io;
  std::function<void()> before_read;

  /// If false, files that ask for `Caching::direct` go through the page cache like the others.
  bool has_direct_io = true;

  /// The planted bug `trusted-cache`.
  bool ignores_drop_cache = false;

 private:
  class OpenFile;
  class OpenDirectory;

  using Names = std::map<std::string, std::size_t>;

  /// Removes one name, adds one, or both at once.
  struct NameChange {
    std::string removed;
    std::string added;
    std::size_t inode;

    void apply(Names& names) const;
  };

  void pause() const;

  std::map<std::size_t, SimulatedFile> inodes_;
  Names names_;
  Names durable_names_;
  std::vector<NameChange> unsynced_;
};

}  // namespace shmtx::crash
