#include "base/worker.hpp"

#include <utility>

#include "base/futex.hpp"
#include "base/thread.hpp"

namespace shmtx::detail {

void Worker::wake_if_started() noexcept {
  ++wakes_;
  futex_wake(wakes_);
}

void Worker::wake() {
  wake_if_started();
  const std::lock_guard guard{mutex_};
  if (!thread_.joinable() && !stopping_) thread_ = start_thread([this] { run(); });
}

void Worker::stop() noexcept {
  std::thread thread;
  {
    const std::lock_guard guard{mutex_};
    stopping_ = true;
    thread = std::move(thread_);
  }
  if (!thread.joinable()) return;
  wake_if_started();
  thread.join();
}

void Worker::run() {
  for (std::uint32_t seen = wakes_, before = seen - 1; !stopping_;
       before = std::exchange(seen, wakes_)) {
    Clock::duration pause = std::chrono::milliseconds{20};
    try {
      pause = job_(seen != before);
    } catch (...) {
      // There is no caller to tell. The job is tried again shortly, which cures a timeout. A failed
      // write has stopped the region, and users hear of it that way.
    }
    futex_wait(wakes_, seen, pause);
  }
}

}  // namespace shmtx::detail
