// A directory behind the file seam that knows what a power cut could leave of it.
#pragma once

#include <map>

#include "crash/workload.hpp"
#include "runtime/open.hpp"

namespace shmtx::crash {

/// For one thread. Each sector that is not forced may end up with any contents it has had since it
/// last was, independently of all others; likewise a file's size, and each name in the directory.
class SimulatedDisk {
 public:
  SimulatedDisk() = default;

  /// As a kill leaves it: the same to read, and no more durable than before.
  SimulatedDisk(const SimulatedDisk& other);
  SimulatedDisk(SimulatedDisk&&) = default;
  SimulatedDisk& operator=(SimulatedDisk&&) = default;

  SimulatedDisk after_power_cut(Random& random) const;

  /// The disk must outlive what these give.
  std::unique_ptr<detail::Directory> directory(const std::filesystem::path& path);
  detail::Environment under(detail::Environment environment);

  /// As Linux does when a force fails: what was written stays readable, but no later force covers
  /// it.
  void give_up_on_unforced(const std::string& name);

  std::vector<std::string> names() const;
  std::string contents(const std::string& name) const;

  /// Durably. With no contents, removes the file.
  void replace(const std::string& name, std::optional<std::string> contents);

  /// Called in the middle of each change: it has been issued, and is not yet durable.
  std::function<void()> during_io;

 private:
  class OpenFile;
  class OpenDirectory;

  struct Inode {
    std::string current;
    std::string durable;
    std::map<std::uint64_t, std::vector<std::string>> unforced;  ///< By sector.
    std::map<std::uint64_t, std::vector<std::string>> abandoned;
    std::vector<std::size_t> unforced_sizes;
  };

  using Names = std::map<std::string, std::size_t>;

  /// Removes one name, adds one, or both at once.
  struct NameChange {
    std::string removed;
    std::string added;
    std::size_t inode;

    void apply(Names& names) const;
  };

  void pause() const;

  std::map<std::size_t, Inode> inodes_;
  Names names_;
  Names durable_names_;
  std::vector<NameChange> unsynced_;
};

}  // namespace shmtx::crash
