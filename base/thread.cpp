#include "base/thread.hpp"

#include <pthread.h>
#include <unistd.h>
#include <unwind.h>

#include <csignal>
#include <system_error>
#include <vector>

#include "base/fail.hpp"

namespace shmtx::detail {

SignalsBlocked::SignalsBlocked() {
  sigset_t all;
  ::sigfillset(&all);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS})
    ::sigdelset(&all, fault);
  ::pthread_sigmask(SIG_BLOCK, &all, &before_);
}

SignalsBlocked::~SignalsBlocked() { ::pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

void discard_pending_signal(int number) {
  sigset_t only;
  ::sigemptyset(&only);
  ::sigaddset(&only, number);
  const timespec no_wait{};
  ::sigtimedwait(&only, nullptr, &no_wait);
}

bool is_in_signal_handler() noexcept {
  bool found = false;
  const auto look = [](_Unwind_Context* frame, void* result) {
    int interrupted = 0;
    ::_Unwind_GetIPInfo(frame, &interrupted);
    *static_cast<bool*>(result) = interrupted != 0;
    return interrupted != 0 ? _URC_END_OF_STACK : _URC_NO_REASON;
  };
  ::_Unwind_Backtrace(look, &found);
  return found;
}

std::thread start_thread(std::function<void()> body) {
  const SignalsBlocked inherited_by_the_thread;
  try {
    return std::thread{std::move(body)};
  } catch (const std::system_error& error) {
    fail(Errc::unavailable,
         "cannot start a thread: {}; check `ulimit -u`, and after mlockall `ulimit -l`",
         error.what());
  }
}

bool can_start_threads(std::size_t count) {
  std::vector<pid_t> ids(count);
  std::vector<std::thread> threads;
  threads.reserve(count);
  std::mutex held_back;
  try {
    const std::lock_guard until_all_have_started{held_back};
    for (pid_t& id : ids) {
      threads.push_back(start_thread([&] {
        id = ::gettid();
        const std::lock_guard guard{held_back};
      }));
    }
  } catch (const Error&) {
    // There are fewer threads than ids.
  }
  // `join` returns a moment before the kernel stops counting the thread.
  const Deadline patience = Deadline::after(std::chrono::milliseconds{100});
  for (std::size_t i = 0; i < threads.size(); ++i) {
    threads[i].join();
    while (::tgkill(::getpid(), ids[i], 0) == 0 && !patience.passed()) std::this_thread::yield();
  }
  return threads.size() == count;
}

// Polls, because ThreadSanitizer does not know the call behind `std::timed_mutex`.
std::unique_lock<std::mutex> lock_by(std::mutex& mutex, Deadline deadline) {
  if (!deadline.is_set()) return std::unique_lock{mutex};
  std::unique_lock lock{mutex, std::defer_lock};
  for (std::chrono::microseconds pause{10}; !lock.try_lock() && !deadline.passed();) {
    std::this_thread::sleep_for(
        deadline.clamp(pause = std::min(2 * pause, std::chrono::microseconds{1000})));
  }
  return lock;
}

}  // namespace shmtx::detail
