// The lock file, through which processes find each other. It holds no data of the region's: only
// the address of the shared memory, which counts while someone holds the lock that goes with it.
#pragma once

#include <optional>

#include "runtime/disk/region_files.hpp"
#include "runtime/memory/mapping.hpp"

namespace shmtx::detail {

enum class IfMissing { create, fail };

class LockFile {
 public:
  /// Refuses, before it changes anything, a path that is no region and cannot become one.
  LockFile(const std::filesystem::path& path, const Permissions& for_new_region,
           IfMissing if_missing);

  /// Keeps other processes from opening and closing the region.
  class Hold {
   public:
    Hold(const LockFile& lock_file, Deadline deadline);
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

   private:
    const LockFile& lock_file_;
  };

  /// Absolute and free of links.
  const std::filesystem::path& path() const { return path_; }

  /// The same for all handles to one region, however they named it.
  FileKey key() const;

  /// Whether the directory no longer has this lock file.
  bool is_removed() const;

  // The rest need a `Hold`.

  /// Those of the region's files, or for a new one those that were asked for.
  Permissions permissions() const;

  /// Who may attach: all who may read and write the image.
  AccessList memory_access() const;

  /// Gets the directory and the lock file ready for a region that is about to be created.
  void prepare_creation() const;

  /// The memory that was last in use, whether or not it still is.
  std::optional<MemoryAddress> recorded() const;
  void record(const MemoryAddress& address) const;

  /// Whether any attachment but this one uses that memory.
  bool is_used_by_others(const MemoryAddress& address) const;

  /// For when the lock file shows no users. Throws if processes have the region open all the same.
  void require_unused() const;

  /// These two start and end this attachment's being counted as a user of that memory.
  void enter(const MemoryAddress& address) const;
  void leave(const MemoryAddress& address) const noexcept;

  // These two change nothing, and need no right to write.

  static bool is_open(const std::filesystem::path& path);

  struct Inspection {
    Descriptor hold;                      ///< Keeps everyone from opening or closing the region.
    std::optional<MemoryAddress> in_use;  ///< Unset if the region is closed.
    std::unique_ptr<Mapping> kept{};      ///< Its memory, if the region has stopped.
  };
  static Inspection inspect(const std::filesystem::path& path, Deadline deadline);

 private:
  std::filesystem::path path_;
  Permissions for_new_region_;
  Descriptor directory_;
  Descriptor file_;
};

/// Throws unless there is a region at `path`. Changes nothing.
void require_region(const std::filesystem::path& path);

}  // namespace shmtx::detail
