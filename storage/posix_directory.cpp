// `File` and `Directory` for real files.
#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "base/fail.hpp"
#include "storage/disk_space.hpp"
#include "storage/file.hpp"
#include "storage/ring.hpp"

namespace shmtx::detail {
namespace {

class PosixFile final : public File {
 public:
  PosixFile(const Descriptor& directory, Descriptor descriptor,
            const std::atomic<bool>& use_io_uring, std::atomic<bool>& direct_io, Caching caching)
      : directory_(directory),
        descriptor_(std::move(descriptor)),
        name_(path().filename()),
        inode_(descriptor_.status().st_ino),
        use_io_uring_(use_io_uring),
        direct_io_(direct_io) {
    if (caching != Caching::direct) return;
    direct_ = ::fcntl(descriptor_.get(), F_SETFL, O_DIRECT) == 0;
    direct_io_ = direct_.load();
  }

  const std::filesystem::path& path() const override { return descriptor_.path(); }

  std::uint64_t size() const override {
    return static_cast<std::uint64_t>(descriptor_.status().st_size);
  }

  // Not `fstat`: once its times have been asked for, the next write has to update the inode.
  bool is_removed() const override {
    struct statx status{};
    if (::statx(directory_.get(), name_.c_str(), 0, STATX_INO, &status) == 0) {
      return status.stx_ino != inode_;
    }
    if (errno == ENOENT) return true;
    // A process that has given up its privileges may be unable to search the directory.
    return ::statx(descriptor_.get(), "", AT_EMPTY_PATH, STATX_NLINK, &status) == 0 &&
           (status.stx_mask & STATX_NLINK) != 0 && status.stx_nlink == 0;
  }

  std::uint64_t inode() const override { return inode_; }
  bool is_direct() const override { return direct_; }

  std::size_t read(std::uint64_t offset, MutableBytes target) const override {
    return descriptor_.read_at(offset, target, [this] { return stop_direct_io(); });
  }

  std::size_t write_some(std::span<const Write> writes, WriteMode mode) override {
    writes = writes.first(std::min(writes.size(), ring_depth));
    const auto end_of = [](const Write& write) { return write.offset + write.bytes.size(); };
    check_size_limit(end_of(std::ranges::max(writes, {}, end_of)), path());
    for (;;) {
      std::array<long, ring_depth> results{};
      // io_uring passes every buffered write to a kernel thread. That gains nothing for a single
      // forced write, such as that of a root block, so those use `pwrite`.
      submit(writes, direct_ || mode == WriteMode::cached, results);
      std::size_t done = 0;
      bool unbroken = true;
      for (std::size_t i = 0; i < writes.size(); ++i) {
        const int error = results[i] < 0    ? static_cast<int>(-results[i])
                          : results[i] == 0 ? EIO
                                            : 0;
        const bool repeat = error == EINTR || error == EAGAIN ||
                            (error == EINVAL && (!unbroken || stop_direct_io()));
        if (error != 0 && !repeat) {
          fail_system(error, fmt::format("write offset {} of", writes[i].offset), path());
        }
        if (unbroken && error == 0) done += static_cast<std::size_t>(results[i]);
        unbroken = unbroken && std::cmp_equal(results[i], writes[i].bytes.size());
      }
      if (done == 0) continue;
      // Not RWF_DSYNC, nor a linked request: io_uring leaves those to a kernel thread, and on a
      // busy machine that waits milliseconds for a processor.
      if (mode == WriteMode::forced) sync();
      return done;
    }
  }

  void sync() override {
    if (::fdatasync(descriptor_.get()) == 0) return;
    // Whatever the cause, the kernel has given up on writes that it had accepted.
    fail(Errc::io, "cannot force {}: {}", quote_path(path()),
         std::generic_category().message(errno));
  }

  void drop_cache() const override {
    ::posix_fadvise(descriptor_.get(), 0, 0, POSIX_FADV_DONTNEED);
  }

  void allocate(std::uint64_t size) override { grow_file(descriptor_, size); }
  void reallocate() override { reallocate_file(descriptor_); }

  void truncate(std::uint64_t size) override {
    if (::ftruncate(descriptor_.get(), static_cast<off_t>(size)) != 0) {
      fail_system(errno, "truncate", path());
    }
  }

  // On the descriptor used for writing: a request in flight keeps that, and so the lock, alive.
  bool lock(Deadline deadline) override {
    return descriptor_.lock(0, LockKind::exclusive, deadline);
  }

  void unlock() noexcept override { descriptor_.unlock(0); }

 private:
  /// Some file systems accept O_DIRECT and then refuse the transfer.
  bool stop_direct_io() const {
    if (!direct_.exchange(false)) return false;
    direct_io_ = false;
    return ::fcntl(descriptor_.get(), F_SETFL, 0) == 0;
  }

  void submit(std::span<const Write> writes, bool by_ring, std::span<long> results) {
    if (by_ring && use_io_uring_ && write_by_ring(descriptor_.get(), writes, results)) return;
    for (std::size_t i = 0; i < writes.size(); ++i) {
      const auto& [offset, bytes] = writes[i];
      results[i] =
          ::pwrite(descriptor_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (results[i] < 0) results[i] = -errno;
    }
  }

  const Descriptor& directory_;
  Descriptor descriptor_;
  std::string name_;
  std::uint64_t inode_;
  const std::atomic<bool>& use_io_uring_;
  std::atomic<bool>& direct_io_;
  mutable std::atomic<bool> direct_ = false;
};

class PosixDirectory final : public Directory {
 public:
  PosixDirectory(const std::filesystem::path& path, const DirectoryOptions& options)
      : descriptor_(Descriptor::open(path, O_RDONLY | O_DIRECTORY)), options_(options) {
    use_io_uring_ = options.use_io_uring && !options.read_only && !is_io_uring_switched_off();
  }

  const std::filesystem::path& path() const override { return descriptor_.path(); }

  std::vector<std::string> list() const override {
    dirent** entries = nullptr;
    const int count = ::scandirat(descriptor_.get(), ".", &entries, nullptr, ::alphasort);
    if (count < 0) fail_system(errno, "list", path());
    std::vector<std::string> names;
    for (dirent* entry : std::span{entries, static_cast<std::size_t>(count)}) {
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
      std::free(entry);
    }
    std::free(static_cast<void*>(entries));
    return names;
  }

  std::unique_ptr<File> open(const std::string& name, Caching caching) override {
    Descriptor file = descriptor_.try_open_child(name, options_.read_only ? O_RDONLY : O_RDWR);
    if (!file && errno == ENOENT) return nullptr;
    if (!file) fail_system(errno, "open", file.path());
    return std::make_unique<PosixFile>(descriptor_, std::move(file), use_io_uring_, direct_io_,
                                       caching);
  }

  std::unique_ptr<File> create(const std::string& name, Caching caching) override {
    Descriptor file = descriptor_.open_child(name, O_RDWR | O_CREAT | O_EXCL);
    file.set_permissions(options_.permissions);
    return std::make_unique<PosixFile>(descriptor_, std::move(file), use_io_uring_, direct_io_,
                                       caching);
  }

  void rename(const std::string& from, const std::string& to) override {
    if (::renameat(descriptor_.get(), from.c_str(), descriptor_.get(), to.c_str()) != 0) {
      fail_system(errno, "rename", path() / from);
    }
  }

  void remove(const std::string& name) override {
    if (::unlinkat(descriptor_.get(), name.c_str(), 0) != 0 && errno != ENOENT) {
      fail_system(errno, "remove", path() / name);
    }
  }

  void sync() override {
    if (::fsync(descriptor_.get()) != 0) fail_system(errno, "sync the directory", path());
  }

  void avoid_io_uring() override { use_io_uring_ = false; }

  IoBackend backend() override {
    return {.io_uring = use_io_uring_ && is_io_uring_usable(), .direct_io = direct_io_};
  }

 private:
  Descriptor descriptor_;
  DirectoryOptions options_;
  std::atomic<bool> use_io_uring_;
  std::atomic<bool> direct_io_ = false;
};

}  // namespace

std::unique_ptr<Directory> open_directory(const std::filesystem::path& path,
                                          const DirectoryOptions& options) {
  return std::make_unique<PosixDirectory>(path, options);
}

}  // namespace shmtx::detail
