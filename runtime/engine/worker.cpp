#include "runtime/engine/worker.hpp"

#include "runtime/memory/futex.hpp"
#include "storage/thread.hpp"

namespace shmtx::detail {

void Worker::wake() {
  ++wakes_;
  futex_wake(wakes_);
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
  ++wakes_;
  futex_wake(wakes_);
  thread.join();
}

void Worker::run() {
  for (std::uint32_t seen = wakes_; !stopping_; seen = wakes_) {
    Clock::duration pause = std::chrono::milliseconds{20};
    try {
      pause = job_();
    } catch (...) {
      // A timeout passes, and a failed write reaches users through the memory's retirement.
    }
    futex_wait(wakes_, seen, pause);
  }
}

}  // namespace shmtx::detail
