// A real file system on a loop device, over a `FaultyDevice`.
//
// Nothing outlives the process, even if it is killed: the mounts and files are in private mount
// namespaces, the loop device detaches itself with its last user, and the server dies with its
// parent.
#pragma once

#include "crash/faulty_device.hpp"

namespace shmtx::crash {

struct FileSystem {
  std::string type;  ///< As mount(2) knows it.
  std::uint64_t size;
  std::vector<std::string> mkfs_options;
};

class LoopVolume {
 public:
  /// Why no such volume can be made here, if none can.
  static std::optional<std::string> obstacle(const FileSystem& file_system);

  /// Makes and mounts the file system. The process, which must have one thread, moves to a mount
  /// namespace of its own for good, with an empty /dev/shm.
  LoopVolume(Round& round, const FileSystem& file_system);
  ~LoopVolume();

  FaultyDevice& device() { return device_; }
  std::filesystem::path path() const;

  /// Each mount gets a loop device of its own, so no cache survives from the one before.
  void mount();
  void unmount();

 private:
  void format();

  const FileSystem& file_system_;
  FaultyDevice device_;
  std::optional<test::Process> server_;
};

}  // namespace shmtx::crash
