// The interfaces to files and directories. Every durable byte passes through these two, so that
// tests can put a simulated disk behind them. All calls throw `Error` on failure.
#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/bytes.hpp"
#include "base/deadline.hpp"
#include "base/descriptor.hpp"
#include "storage/page_buffer.hpp"

namespace shmtx::detail {

struct Write {
  std::uint64_t offset;
  Bytes bytes;
};

/// Whether a write is durable when it returns. `forced` says nothing about earlier writes.
enum class WriteMode { cached, forced };

/// What has been asked of the disk. May live in shared memory.
struct IoCounters {
  std::atomic<std::uint64_t> forces;
  std::atomic<std::uint64_t> written_bytes;
};

/// `allocate` and the const members may be called at any time. The rest need the file's `Fence`, or
/// a caller that is alone with the file.
class File {
 public:
  virtual ~File() = default;

  virtual const std::filesystem::path& path() const = 0;
  virtual std::uint64_t size() const = 0;

  /// Whether its name no longer leads to it: it was removed, renamed or replaced since it was
  /// opened.
  virtual bool is_removed() const { return false; }

  /// Tells it from a file that takes its name later. 0 if that cannot be told.
  virtual std::uint64_t inode() const { return 0; }

  /// Whether reads and writes bypass the page cache.
  virtual bool is_direct() const { return false; }

  /// Fills `target`, or as much of it as the file has. Returns the count.
  virtual std::size_t read(std::uint64_t offset, MutableBytes target) const = 0;

  /// Starts the writes together, to land in any order, and waits for all of them. Returns how many
  /// bytes from the start of the list are done, which is at least one.
  virtual std::size_t write_some(std::span<const Write> writes, WriteMode mode) = 0;

  /// Makes every finished write durable, and the file's size. Any failure is `io`.
  virtual void sync() = 0;

  /// Drops the file's clean pages from the page cache, so that the next reads show the disk. A page
  /// whose write has failed counts as clean.
  virtual void drop_cache() const {}

  /// Makes the file at least this long, with room on the disk for what that adds.
  virtual void allocate(std::uint64_t size) = 0;

  /// Gives the file room of its own for all that it holds. A sparse copy has holes, and a reflinked
  /// one shares its blocks, so that overwriting either would need free space.
  virtual void reallocate() {}

  virtual void truncate(std::uint64_t size) = 0;

  /// Excludes other processes. A dead holder's lock stays until its last write has landed.
  virtual bool lock(Deadline deadline) = 0;
  virtual void unlock() noexcept = 0;

  /// `read`, where a failure of the disk is a `DamageError`.
  std::size_t read_stored(std::uint64_t offset, MutableBytes target) const;

  /// `write_some` until all is done, and `sync`, both counted.
  void write(std::span<const Write> writes, WriteMode mode);
  void write(std::uint64_t offset, Bytes bytes, WriteMode mode);
  void force();

  /// For whoever follows a writer that did not finish. Forces what that one left and drops the
  /// cache, after which all that can be read is durable.
  void resynchronise();

  void count_into(IoCounters& counters) { counters_ = &counters; }

 private:
  IoCounters* counters_ = nullptr;
};

/// `direct` bypasses the page cache where the file system allows it. Offsets and lengths must then
/// be multiples of `page_bytes`, and buffers come from `PageBuffer::for_direct_io`.
enum class Caching { buffered, direct };

struct alignas(2) IoBackend {
  bool io_uring;
  bool direct_io;
};

/// Must outlive its files. A create, rename or removal is durable only after `sync`.
class Directory {
 public:
  virtual ~Directory() = default;

  virtual const std::filesystem::path& path() const = 0;
  virtual std::vector<std::string> list() const = 0;

  /// Null if there is no such file.
  virtual std::unique_ptr<File> open(const std::string& name, Caching caching) = 0;

  /// The file must not exist.
  virtual std::unique_ptr<File> create(const std::string& name, Caching caching) = 0;

  virtual void rename(const std::string& from, const std::string& to) = 0;

  /// Does nothing if there is no such file.
  virtual void remove(const std::string& name) = 0;
  virtual void sync() = 0;

  virtual IoBackend backend() = 0;
  virtual void avoid_io_uring() {}
};

struct DirectoryOptions {
  Permissions permissions{};
  bool read_only = false;
  bool use_io_uring = true;
};

/// A real directory, which must exist. Writes go through io_uring, or plain system calls where that
/// is refused.
std::unique_ptr<Directory> open_directory(const std::filesystem::path& path,
                                          const DirectoryOptions& options = {});

}  // namespace shmtx::detail
