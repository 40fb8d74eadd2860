#include "base/descriptor.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <cerrno>
#include <mutex>
#include <thread>
#include <vector>

#include "base/fail.hpp"

namespace shmtx::detail {

std::uint32_t fork_generation = 0;

namespace {

/// The descriptors to close in a forked child. Never destroyed: threads may outlive `main`.
struct OpenDescriptors {
  std::mutex mutex;
  std::vector<int> all;

  static OpenDescriptors& get() {
    static OpenDescriptors* const instance = [] {
      ::pthread_atfork([] { get().mutex.lock(); }, [] { get().mutex.unlock(); }, close_in_child);
      return new OpenDescriptors;
    }();
    return *instance;
  }

  static void close_in_child() {
    for (const int fd : get().all) ::close(fd);
    get().all.clear();
    ++fork_generation;
    get().mutex.unlock();
  }
};

struct flock lock_request(std::uint64_t byte, short type) {
  struct flock request{};
  request.l_type = type;
  request.l_whence = SEEK_SET;
  request.l_start = static_cast<off_t>(byte);
  request.l_len = 1;
  return request;
}

short lock_type(LockKind kind) { return kind == LockKind::shared ? F_RDLCK : F_WRLCK; }

/// A service that runs with its standard streams closed must not print into a region's files.
int above_standard_streams(int fd) {
  if (fd < 0 || fd > STDERR_FILENO) return fd;
  const int moved = ::fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  const int error = errno;
  ::close(fd);
  errno = error;
  return moved;
}

}  // namespace

Permissions Permissions::of(const struct stat& status) {
  const bool may_give =
      ::geteuid() == 0 || ::getegid() == status.st_gid || ::group_member(status.st_gid) != 0;
  if ((status.st_mode & S_IWGRP) == 0 || !may_give) return {};
  return {status.st_gid};
}

Descriptor::Descriptor(Descriptor&& other) noexcept { *this = std::move(other); }

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
  std::swap(fd_, other.fd_);
  std::swap(generation_, other.generation_);
  std::swap(path_, other.path_);
  return *this;
}

Descriptor::~Descriptor() {
  if (fd_ < 0 || is_inherited()) return;
  const int error = errno;
  OpenDescriptors& open = OpenDescriptors::get();
  const std::lock_guard guard{open.mutex};
  std::erase(open.all, fd_);
  ::close(fd_);
  errno = error;
}

void Descriptor::begin_adopting() { OpenDescriptors::get().mutex.lock(); }

Descriptor Descriptor::finish_adopting(int fd, std::filesystem::path path) {
  Descriptor descriptor;
  OpenDescriptors& open = OpenDescriptors::get();
  const std::lock_guard guard{open.mutex, std::adopt_lock};
  descriptor.fd_ = above_standard_streams(fd);
  descriptor.generation_ = fork_generation;
  descriptor.path_ = std::move(path);
  if (descriptor) open.all.push_back(descriptor.fd_);
  return descriptor;
}

// O_NONBLOCK is set only during the call, so that a FIFO in a file's place cannot hang it.
Descriptor Descriptor::try_open_child(const std::string& name, int flags) const {
  return adopt(
      [&] {
        const int fd = ::openat(fd_ >= 0 ? fd_ : AT_FDCWD, name.c_str(),
                                flags | O_CLOEXEC | O_NONBLOCK, S_IRUSR | S_IWUSR);
        if (fd >= 0) ::fcntl(fd, F_SETFL, flags);
        return fd;
      },
      path_ / name);
}

Descriptor Descriptor::open_child(const std::string& name, int flags) const {
  Descriptor child = try_open_child(name, flags);
  if (!child) fail_system(errno, (flags & O_CREAT) != 0 ? "create" : "open", child.path());
  return child;
}

Descriptor Descriptor::try_open(const std::filesystem::path& path, int flags) {
  return Descriptor{}.try_open_child(path, flags);
}

Descriptor Descriptor::open(const std::filesystem::path& path, int flags) {
  return Descriptor{}.open_child(path, flags);
}

struct stat Descriptor::status() const {
  struct stat result{};
  if (::fstat(fd_, &result) != 0) fail_system(errno, "examine", path_);
  return result;
}

void Descriptor::set_permissions(const Permissions& permissions) const {
  const bool directory = S_ISDIR(status().st_mode);
  mode_t mode = directory ? S_IRWXU : S_IRUSR | S_IWUSR;
  if (permissions.group) {
    mode |= mode >> 3;
    if (::fchown(fd_, static_cast<uid_t>(-1), *permissions.group) != 0) {
      fail_system(errno, fmt::format("give group {} access to", *permissions.group), path_);
    }
  }
  if (::fchmod(fd_, mode) != 0) fail_system(errno, "set the permissions of", path_);
}

std::size_t Descriptor::read_at(std::uint64_t offset, MutableBytes target,
                                const std::function<bool()>& adapt) const {
  std::size_t done = 0;
  while (done < target.size()) {
    const ssize_t count =
        ::pread(fd_, target.data() + done, target.size() - done, static_cast<off_t>(offset + done));
    if (count == 0) break;
    if (count > 0) {
      done += static_cast<std::size_t>(count);
    } else if (const int error = errno; error != EINTR && !(error == EINVAL && adapt && adapt())) {
      fail_system(error, fmt::format("read offset {} of", offset + done), path_);
    }
  }
  return done;
}

bool Descriptor::try_lock(std::uint64_t byte, LockKind kind) const {
  struct flock request = lock_request(byte, lock_type(kind));
  if (::fcntl(fd_, F_OFD_SETLK, &request) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) fail_system(errno, "lock", path_);
  return false;
}

bool Descriptor::lock(std::uint64_t byte, LockKind kind, Deadline deadline) const {
  if (!deadline.is_set()) {
    struct flock request = lock_request(byte, lock_type(kind));
    while (::fcntl(fd_, F_OFD_SETLKW, &request) != 0) {
      if (errno != EINTR) fail_system(errno, "lock", path_);
    }
    return true;
  }
  while (!try_lock(byte, kind)) {
    if (deadline.passed()) return false;
    std::this_thread::sleep_for(deadline.clamp(std::chrono::milliseconds{1}));
  }
  return true;
}

void Descriptor::unlock(std::uint64_t byte) const noexcept {
  struct flock request = lock_request(byte, F_UNLCK);
  ::fcntl(fd_, F_OFD_SETLK, &request);
}

bool Descriptor::is_locked_by_another(std::uint64_t byte, std::uint64_t count) const {
  struct flock request = lock_request(byte, F_WRLCK);
  request.l_len = static_cast<off_t>(count);
  if (::fcntl(fd_, F_OFD_GETLK, &request) != 0) fail_system(errno, "test a lock on", path_);
  return request.l_type != F_UNLCK;
}

bool make_directory(const std::filesystem::path& path, const Permissions& permissions) {
  const std::filesystem::path target = path.has_filename() ? path : path.parent_path();
  const std::filesystem::path parent = target.has_parent_path() ? target.parent_path() : ".";
  if (::mkdir(target.c_str(), S_IRWXU) != 0) {
    if (errno == EEXIST) return false;
    if (errno != ENOENT || parent == target) fail_system(errno, "create the directory", path);
    make_directory(parent, permissions);
    if (::mkdir(target.c_str(), S_IRWXU) != 0) {
      if (errno == EEXIST) return false;
      fail_system(errno, "create the directory", path);
    }
  }
  try {
    Descriptor::open(target, O_RDONLY | O_DIRECTORY).set_permissions(permissions);
  } catch (const Error&) {
    ::rmdir(target.c_str());
    throw;
  }
  const Descriptor above = Descriptor::try_open(parent, O_RDONLY | O_DIRECTORY);
  if (above && ::fsync(above.get()) != 0) fail_system(errno, "sync the directory", parent);
  return true;
}

}  // namespace shmtx::detail
