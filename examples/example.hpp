// What the examples need that has nothing to do with shmtx: a directory, and processes to kill.
#pragma once

#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>

namespace example {

/// Runs `body` in a temporary directory, and turns what it throws into an exit status.
inline int run(const std::function<void(const std::filesystem::path&)>& body) {
  const char* parent = std::getenv("TMPDIR");
  std::string directory =
      std::string{parent != nullptr ? parent : "/var/tmp"} + "/shmtx-example.XXXXXX";
  int status = 0;
  try {
    if (::mkdtemp(directory.data()) == nullptr)
      throw std::runtime_error("cannot create " + directory);
    body(directory);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "failed: %s\n", error.what());
    status = 1;
  }
  std::error_code ignored;
  std::filesystem::remove_all(directory, ignored);
  return status;
}

inline void check(bool condition, const std::string& otherwise) {
  if (!condition) throw std::runtime_error(otherwise);
}

/// A forked process, killed with SIGKILL when this is dropped. Its body opens the region for
/// itself.
class Child {
 public:
  explicit Child(const std::function<void()>& body) {
    std::fflush(nullptr);
    id_ = ::fork();
    check(id_ >= 0, "cannot fork");
    if (id_ > 0) return;
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
      body();
    } catch (const std::exception& error) {
      std::fprintf(stderr, "a child failed: %s\n", error.what());
      ::_exit(1);
    }
    std::fflush(nullptr);
    ::_exit(0);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;

  ~Child() {
    signal(SIGKILL);
    wait();
  }

  void signal(int number) const {
    if (!status_) ::kill(id_, number);
  }

  /// Returns whether it succeeded.
  bool wait() { return collect(0) && status_ == 0; }
  bool has_ended() { return collect(WNOHANG); }

 private:
  bool collect(int flags) {
    if (int status = 0; !status_ && ::waitpid(id_, &status, flags) == id_) status_ = status;
    return status_.has_value();
  }

  pid_t id_;
  std::optional<int> status_;
};

}  // namespace example
