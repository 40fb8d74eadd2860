#include "runtime/disk/lock_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <thread>

#include "runtime/disk/memory_record.hpp"
#include "storage/disk_space.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t opening_byte = 0;

/// The byte of the lock file on which every user of a memory holds a shared lock. Each memory has
/// its own, so that users of one that has stopped do not count as users of its successor.
std::uint64_t presence_byte(const MemoryAddress& address) { return (address.nonce >> 2) | 1; }

std::optional<MemoryAddress> read_memory_record(const Descriptor& lock_file) {
  MemoryRecord record{};
  lock_file.read_at(0, record);
  return decode_memory_record(record);
}

FileKey key_of(const Descriptor& file) {
  const struct stat status = file.status();
  return {status.st_dev, status.st_ino};
}

bool has_users(const Descriptor& lock_file) {
  const std::optional<MemoryAddress> address = read_memory_record(lock_file);
  return address && lock_file.is_locked_by_another(presence_byte(*address));
}

void lock_opening(const Descriptor& lock_file, LockKind kind, Deadline deadline) {
  if (lock_file.lock(opening_byte, kind, deadline)) return;
  fail(Errc::timeout,
       "timed out waiting for another process that is opening, closing or checking {}",
       quote_path(lock_file.path().parent_path()));
}

Descriptor open_region_directory(const std::filesystem::path& path) {
  Descriptor directory = Descriptor::try_open(path, O_RDONLY | O_DIRECTORY);
  if (directory) return directory;
  if (errno == ENOTDIR) {
    fail(Errc::incompatible, "{} is not a directory, as a region is; choose another path",
         quote_path(path));
  }
  if (errno == ENOENT) {
    fail(Errc::unavailable, "there is no region at {}; check the path", quote_path(path));
  }
  fail_system(errno, "open", path);
}

// Attached processes also share a lock on the directory, which outlasts the lock file's removal.
void require_no_users(const Descriptor& directory, const Descriptor& lock_file) {
  // Those who are still in a memory that has stopped hold their locks on this very file.
  if (lock_file && read_memory_record(lock_file) &&
      lock_file.is_locked_by_another(opening_byte + 1, Descriptor::to_the_end)) {
    return;
  }
  // A process that is dying lets go of its locks one by one.
  const Deadline patience = Deadline::after(std::chrono::milliseconds{500});
  while (::flock(directory.get(), LOCK_EX | LOCK_NB) != 0) {
    // An exclusive lock is not an attached process's.
    if (errno != EWOULDBLOCK || ::flock(directory.get(), LOCK_SH | LOCK_NB) != 0) return;
    ::flock(directory.get(), LOCK_UN);
    if (patience.passed()) {
      fail(Errc::corrupt,
           "{} was removed, replaced or damaged at offset 0 while in use; close the region in "
           "every process, then open it again",
           quote_path(directory.path() / lock_name));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  ::flock(directory.get(), LOCK_UN);
}

DirectoryContents contents_of(const std::filesystem::path& path) {
  return classify(open_directory(path, {.read_only = true})->list());
}

}  // namespace

void require_region(const std::filesystem::path& path) {
  open_region_directory(path);
  const DirectoryContents contents = contents_of(path);
  if (contents == DirectoryContents::partial_copy) refuse_unusable(contents, path);
  if (contents != DirectoryContents::region) {
    fail(Errc::incompatible, "the directory {} holds no region; check the path", quote_path(path));
  }
}

LockFile::LockFile(const std::filesystem::path& path, const Permissions& for_new_region,
                   IfMissing if_missing)
    : for_new_region_(for_new_region) {
  if (path.empty() || path.native().find('\0') != std::string::npos) {
    fail(Errc::misuse, "{} is not a path; name a directory for the region", quote_path(path));
  }
  if (if_missing == IfMissing::create) {
    make_directory(path, for_new_region);
  } else {
    require_region(path);
  }
  directory_ = open_region_directory(path);
  refuse_unusable(contents_of(path), path);

  std::error_code error;
  path_ = std::filesystem::canonical(path, error);
  if (error) fail_system(error.value(), "resolve", path);

  file_ = directory_.try_open_child(lock_name, O_RDWR | O_CREAT | O_EXCL);
  if (file_) {
    const std::optional<AccessList> access = AccessList::of(path_ / image_name);
    access ? access->apply_to(file_) : file_.set_permissions(for_new_region_);
  } else if (errno == EEXIST) {
    file_ = directory_.open_child(lock_name, O_RDWR);
  } else {
    fail_system(errno, "create", file_.path());
  }
}

LockFile::Hold::Hold(const LockFile& lock_file, Deadline deadline) : lock_file_(lock_file) {
  lock_opening(lock_file.file_, LockKind::exclusive, deadline);
}

LockFile::Hold::~Hold() { lock_file_.file_.unlock(opening_byte); }

FileKey LockFile::key() const { return key_of(file_); }

bool LockFile::is_removed() const { return file_.status().st_nlink == 0; }

Permissions LockFile::permissions() const {
  struct stat image{};
  const bool exists = ::fstatat(directory_.get(), image_name, &image, 0) == 0;
  return exists ? Permissions::of(image) : for_new_region_;
}

AccessList LockFile::memory_access() const {
  std::optional<AccessList> access = AccessList::of(path_ / image_name);
  if (!access) access = AccessList::of(path_ / lock_name).value_or(AccessList{});
  access->keep_writers();
  access->limit_to_those_who_reach(path_);
  return *access;
}

// The process that made the directory and the lock file may have been killed before it set the
// file's permissions or made the directory durable, so both are done again.
void LockFile::prepare_creation() const {
  if (file_.status().st_uid == ::geteuid()) file_.set_permissions(for_new_region_);
  const Descriptor parent = Descriptor::try_open(path_.parent_path(), O_RDONLY | O_DIRECTORY);
  if (parent && ::fsync(parent.get()) != 0 && errno != EINVAL) {
    fail_system(errno, "sync the directory", parent.path());
  }
}

std::optional<MemoryAddress> LockFile::recorded() const { return read_memory_record(file_); }

void LockFile::record(const MemoryAddress& address) const {
  const MemoryRecord record = encode_memory_record(address);
  check_size_limit(sizeof record, file_.path());
  const ssize_t written = ::pwrite(file_.get(), &record, sizeof record, 0);
  if (written != sizeof record) fail_system(written < 0 ? errno : ENOSPC, "write", file_.path());
  // If this were lost from the cache, a newcomer would recover the files under those who use them.
  if (::fdatasync(file_.get()) != 0) fail_system(errno, "force", file_.path());
}

bool LockFile::is_used_by_others(const MemoryAddress& address) const {
  return file_.is_locked_by_another(presence_byte(address));
}

void LockFile::require_unused() const { require_no_users(directory_, file_); }

void LockFile::enter(const MemoryAddress& address) const {
  file_.lock(presence_byte(address), LockKind::shared, {});
  ::flock(directory_.get(), LOCK_SH | LOCK_NB);
}

void LockFile::leave(const MemoryAddress& address) const noexcept {
  ::flock(directory_.get(), LOCK_UN);
  file_.unlock(presence_byte(address));
}

bool LockFile::is_open(const std::filesystem::path& path) {
  const Descriptor lock_file = Descriptor::try_open(path / lock_name, O_RDONLY);
  if (!lock_file && errno != ENOENT && errno != ENOTDIR)
    fail_system(errno, "open", lock_file.path());
  return lock_file && has_users(lock_file);
}

LockFile::Inspection LockFile::inspect(const std::filesystem::path& path, Deadline deadline) {
  Inspection inspection{Descriptor::try_open(path / lock_name, O_RDONLY), std::nullopt};
  if (!inspection.hold && errno != ENOENT) fail_system(errno, "open", inspection.hold.path());
  if (inspection.hold) lock_opening(inspection.hold, LockKind::shared, deadline);
  const auto address = inspection.hold ? read_memory_record(inspection.hold) : std::nullopt;
  if (address && inspection.hold.is_locked_by_another(presence_byte(*address))) {
    inspection.in_use = address;
  } else {
    require_no_users(open_region_directory(path), inspection.hold);
  }
  if (address) inspection.kept = Mapping::join_kept(*address, key_of(inspection.hold));
  return inspection;
}

}  // namespace shmtx::detail
