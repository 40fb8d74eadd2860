#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <filesystem>
#include <functional>
#include <new>
#include <optional>
#include <string>
#include <vector>

namespace shmtx::test {

/// A child process, killed when this is dropped or when the thread that started it ends.
///
/// Start children while this process has one thread, which means no open region: the sanitizers do
/// not survive a fork of several. Children that must wait for something can watch a `Shared`.
class Process {
 public:
  /// Runs `body` in a fork. It exits with 0, or with 1 after printing what `body` threw.
  explicit Process(const std::function<void()>& body);

  /// Runs a program, with both output streams to `output` if given. Safe with any number of
  /// threads.
  static Process spawn(const std::vector<std::string>& command,
                       const std::filesystem::path& output = {});

  Process(Process&& other) noexcept;
  Process& operator=(Process&& other) noexcept;
  ~Process();

  pid_t id() const { return id_; }

  /// The exit status, or the negated number of the signal that ended it.
  int wait();
  std::optional<int> try_wait();

  /// SIGKILL, then `wait`.
  int kill();

  /// SIGSTOP, and waits until it has stopped. False if it ended instead.
  bool stop();
  void resume() const;
  void signal(int number) const;

 private:
  Process() = default;

  bool collect(int flags);

  pid_t id_ = 0;
  std::optional<int> status_;
};

[[noreturn]] void kill_self();

void* map_shared(std::size_t size);
void unmap_shared(void* address, std::size_t size);

/// A zeroed `T` that processes forked later share with this one.
template <class T>
class Shared {
 public:
  Shared() : value_(static_cast<T*>(map_shared(sizeof(T)))) {}
  Shared(const Shared&) = delete;
  Shared& operator=(const Shared&) = delete;
  ~Shared() { unmap_shared(value_, sizeof(T)); }

  T* operator->() const { return value_; }
  T& operator*() const { return *value_; }

 private:
  T* value_;
};

/// Polls until `condition` holds. Throws after `patience`, which only guards against a hang.
void await(const std::function<bool()>& condition,
           std::chrono::seconds patience = std::chrono::seconds{120});

/// Lets processes take turns: one waits for the step that another announces.
class Steps {
 public:
  void reach(int step) const { step_->store(step); }
  void advance() const { step_->fetch_add(1); }
  int current() const { return step_->load(); }
  void await(int step) const {
    test::await([&] { return current() >= step; });
  }

 private:
  Shared<std::atomic<int>> step_;
};

/// For checks in a child, where GoogleTest's would not reach the parent. Throws if false.
void require(bool condition, const std::string& what);

}  // namespace shmtx::test
