// Starting the library's own threads, and keeping signals away from code that they must not
// interrupt.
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

/// Takes a blocked signal off the pending set. For one that our own system call has raised, which
/// would otherwise reach the program as soon as it is unblocked.
void discard_pending_signal(int number);

/// Whether the calling thread is running a signal handler. Safe in one.
bool is_in_signal_handler() noexcept;

/// Starts a thread with every signal blocked, so that the program's own threads receive them.
/// Throws `unavailable` if the system has none to give.
std::thread start_thread(std::function<void()> body);

/// Whether `count` more threads can run at once, which it finds out by starting them. They no
/// longer count against any limit when it returns.
bool can_start_threads(std::size_t count);

/// Locks the mutex. If the deadline passes first, the result does not own it.
std::unique_lock<std::mutex> lock_by(std::mutex& mutex, Deadline deadline);

}  // namespace shmtx::detail
