#pragma once

#include <csignal>
#include <functional>
#include <mutex>
#include <thread>

#include "base/deadline.hpp"

namespace shmtx::detail {

/// While this lives, the calling thread takes no signal but those of its own faults.
class SignalsBlocked {
 public:
  SignalsBlocked();
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked();

 private:
  sigset_t before_{};
};

/// For a blocked signal that one of our own calls has raised.
void discard_pending_signal(int number);

/// Whether the calling thread is running a signal handler. Safe in one.
bool is_in_signal_handler() noexcept;

/// Starts a thread with every signal blocked, so that the program's own threads receive them.
/// Throws `unavailable` if the system has none to give.
std::thread start_thread(std::function<void()> body);

/// Finds out by starting that many at once. They no longer count against any limit when it returns.
bool can_start_threads(std::size_t count);

/// Owns nothing if the deadline passes first.
std::unique_lock<std::mutex> lock_by(std::mutex& mutex, Deadline deadline);

}  // namespace shmtx::detail
