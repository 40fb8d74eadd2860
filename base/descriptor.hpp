// File descriptors that are safe across `fork`, and the file locks by which processes exclude each
// other and tell whether another is alive.
#pragma once

#include <sys/stat.h>
#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>

#include "base/bytes.hpp"
#include "base/deadline.hpp"

namespace shmtx::detail {

/// Counts the forks between the first process and this one. An object records it at construction,
/// and a different value later means that the object was inherited through `fork`. It is written
/// only in a child, before the child has a second thread, so it need not be atomic.
extern std::uint32_t fork_generation;

/// Who may use new files: their owner, and the group if there is one.
struct Permissions {
  std::optional<gid_t> group;

  /// The permissions of an existing file. Its group is left out if that group may not write the
  /// file, or if this process may not give files to that group.
  static Permissions of(const struct stat& status);
};

enum class LockKind { shared, exclusive };

/// A file descriptor that is closed on exec and in every forked child. A child that kept it would
/// keep its locks too, and make a dead parent look alive.
class Descriptor {
 public:
  Descriptor() = default;
  Descriptor(Descriptor&& other) noexcept;
  Descriptor& operator=(Descriptor&& other) noexcept;
  ~Descriptor();

  /// Takes ownership of the descriptor that `make()` returns. Forks are held off meanwhile, so that
  /// no child gets a descriptor which it does not know to close. If `make()` is negative, the
  /// result is empty and `errno` is kept. `make` must not block, and must ask for close-on-exec
  /// itself.
  template <class Make>
  static Descriptor adopt(Make make, std::filesystem::path path) {
    begin_adopting();
    return finish_adopting(make(), std::move(path));
  }

  /// Empty, with `errno` set, on failure. Created files are private.
  static Descriptor try_open(const std::filesystem::path& path, int flags);
  Descriptor try_open_child(const std::string& name, int flags) const;

  /// Throws on failure.
  static Descriptor open(const std::filesystem::path& path, int flags);
  Descriptor open_child(const std::string& name, int flags) const;

  explicit operator bool() const { return fd_ >= 0; }
  /// Whether it came to this process by `fork`, and so is closed.
  bool is_inherited() const { return generation_ != fork_generation; }
  int get() const { return fd_; }
  const std::filesystem::path& path() const { return path_; }

  struct stat status() const;
  void set_permissions(const Permissions& permissions) const;

  /// Fills `target`, or as much of it as the file has. Returns the count. After EINVAL it
  /// tries again if `adapt` says so.
  std::size_t read_at(std::uint64_t offset, MutableBytes target,
                      const std::function<bool()>& adapt = {}) const;

  /// Open-file-description locks on one byte. They go when the last use of the description does.
  bool try_lock(std::uint64_t byte, LockKind kind) const;
  bool lock(std::uint64_t byte, LockKind kind, Deadline deadline) const;
  void unlock(std::uint64_t byte) const noexcept;
  static constexpr std::uint64_t to_the_end = 0;
  bool is_locked_by_another(std::uint64_t byte, std::uint64_t count = 1) const;

 private:
  static void begin_adopting();
  static Descriptor finish_adopting(int fd, std::filesystem::path path);

  int fd_ = -1;
  std::uint32_t generation_ = 0;
  std::filesystem::path path_;
};

/// Makes the directory and its missing parents, durably. Returns false if it existed.
bool make_directory(const std::filesystem::path& path, const Permissions& permissions);

}  // namespace shmtx::detail
