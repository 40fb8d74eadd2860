// posix_fallocate is of no use here. Where a file system lacks fallocate(2), glibc writes a zero
// into each block instead, on top of whatever another process has just put there.
#include "storage/disk_space.hpp"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <vector>

#include "base/fail.hpp"
#include "base/thread.hpp"
#include "storage/page_buffer.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t zeros_at_once_bytes = 256 << 10;

struct FileRange {
  std::uint64_t from;
  std::uint64_t to;
};

struct UnreservedRanges {
  std::vector<FileRange> holes;
  std::vector<FileRange> shared;
};

std::uint64_t size_of(const Descriptor& file) {
  return static_cast<std::uint64_t>(file.status().st_size);
}

[[noreturn]] void fail_to_grow(int error, const Descriptor& file) {
  fail_system(error == ENOMEM ? ENOSPC : error, "grow", file.path());
}

/// Returns false if the file system does not have that mode of the call.
bool try_fallocate(const Descriptor& file, int mode, FileRange range) {
  // On older kernels any signal undoes a whole call on tmpfs. The steps shrink until they fit
  // between two signals.
  for (std::uint64_t step = 16 << 20; range.from < range.to;) {
    const std::uint64_t count = std::min(step, range.to - range.from);
    if (::fallocate(file.get(), mode, static_cast<off_t>(range.from), static_cast<off_t>(count)) ==
        0) {
      range.from += count;
    } else if (errno == EINTR) {
      step = std::max<std::uint64_t>(round_up(count / 2, page_bytes), page_bytes);
    } else if (errno == EOPNOTSUPP || errno == ENOSYS || errno == EINVAL) {
      return false;
    } else {
      fail_to_grow(errno, file);
    }
  }
  return true;
}

/// Returns how many it wrote.
std::uint64_t write_some_zeros(const Descriptor& file, const PageBuffer& zeros, FileRange range,
                               int flags) {
  const iovec piece{zeros.data(), std::min<std::uint64_t>(zeros.size(), range.to - range.from)};
  const SignalsBlocked blocked;
  const ssize_t count = ::pwritev2(file.get(), &piece, 1, static_cast<off_t>(range.from), flags);
  if (count > 0) return static_cast<std::uint64_t>(count);
  const int error = count < 0 ? errno : ENOSPC;
  // Another's append may have moved the file's end past our limit since that was checked.
  if (error == EFBIG) discard_pending_signal(SIGXFSZ);
  fail_to_grow(error, file);
}

/// An append lands at the end, wherever that is by then. Processes that race only overshoot.
void append_zeros(const Descriptor& file, std::uint64_t size) {
  const PageBuffer zeros = PageBuffer::for_direct_io(zeros_at_once_bytes);
  for (std::uint64_t end = size_of(file); end < size; end = size_of(file)) {
    write_some_zeros(file, zeros, {end, size}, RWF_APPEND);
  }
}

void fill_with_zeros(const Descriptor& file, FileRange hole) {
  const PageBuffer zeros = PageBuffer::for_direct_io(zeros_at_once_bytes);
  while (hole.from < hole.to) hole.from += write_some_zeros(file, zeros, hole, 0);
}

/// Nothing if the file system cannot list a file's extents.
std::optional<UnreservedRanges> map_extents(const Descriptor& file, std::uint64_t size) {
  constexpr std::uint32_t at_once = 256;
  std::vector<std::uint64_t> buffer((sizeof(fiemap) + at_once * sizeof(fiemap_extent)) / 8);
  auto* const map = reinterpret_cast<fiemap*>(buffer.data());
  UnreservedRanges found;
  std::uint64_t at = 0;
  while (at < size) {
    std::ranges::fill(buffer, 0);
    map->fm_start = at;
    map->fm_length = size - at;
    map->fm_extent_count = at_once;
    if (::ioctl(file.get(), FS_IOC_FIEMAP, map) != 0) return std::nullopt;
    for (const fiemap_extent& extent : std::span{&map->fm_extents[0], map->fm_mapped_extents}) {
      const FileRange range{extent.fe_logical,
                            std::min<std::uint64_t>(extent.fe_logical + extent.fe_length, size)};
      if (range.from > at) found.holes.push_back({at, range.from});
      if ((extent.fe_flags & FIEMAP_EXTENT_SHARED) != 0) found.shared.push_back(range);
      at = range.to;
    }
    if (map->fm_mapped_extents < at_once) break;
  }
  if (at < size) found.holes.push_back({at, size});
  return found;
}

UnreservedRanges seek_holes(const Descriptor& file) {
  UnreservedRanges found;
  const struct stat status = file.status();
  if (status.st_blocks * 512 >= status.st_size) return found;
  for (off_t at = ::lseek(file.get(), 0, SEEK_HOLE); at >= 0 && at < status.st_size;) {
    const off_t data = ::lseek(file.get(), at, SEEK_DATA);
    if (data < 0 && errno != ENXIO) fail_system(errno, "examine", file.path());
    const off_t end = data < 0 ? status.st_size : data;
    found.holes.push_back({static_cast<std::uint64_t>(at), static_cast<std::uint64_t>(end)});
    at = ::lseek(file.get(), end, SEEK_HOLE);
  }
  return found;
}

}  // namespace

std::uint64_t file_size_limit() {
  rlimit limit{};
  return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

void check_size_limit(std::uint64_t size, const std::filesystem::path& path) {
  if (const std::uint64_t limit = file_size_limit(); size > limit) {
    fail(Errc::no_space, "{} needs {} bytes, but this process may write only {}; raise `ulimit -f`",
         quote_path(path), size, limit);
  }
}

void grow_file(const Descriptor& file, std::uint64_t size) {
  const std::uint64_t old_size = size_of(file);
  if (size <= old_size) return;
  check_size_limit(size, file.path());
  if (!try_fallocate(file, 0, {old_size, size})) append_zeros(file, size);
}

// Only the ranges that lack space are asked for: on a full disk, XFS refuses even a call that would
// add nothing.
void reallocate_file(const Descriptor& file) {
  const std::optional<UnreservedRanges> mapped = map_extents(file, size_of(file));
  const UnreservedRanges ranges = mapped ? *mapped : seek_holes(file);
  for (const FileRange hole : ranges.holes) {
    check_size_limit(hole.to, file.path());
    if (!try_fallocate(file, 0, hole)) fill_with_zeros(file, hole);
  }
  // A file system that cannot unshare copies on every write, and no reservation helps there.
  for (const FileRange range : ranges.shared) {
    if (!try_fallocate(file, FALLOC_FL_UNSHARE_RANGE, range)) break;
  }
}

}  // namespace shmtx::detail
