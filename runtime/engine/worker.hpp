#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

#include "storage/deadline.hpp"

namespace shmtx::detail {

/// A thread that starts at the first `wake` and then runs a job over and over.
class Worker {
 public:
  /// The job returns how long to sleep unless woken. If it throws, it is tried again soon.
  explicit Worker(std::function<Clock::duration()> job) : job_(std::move(job)) {}
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  ~Worker() { stop(); }

  void wake();

  /// Waits for a running job. Later wakes do nothing.
  void stop() noexcept;

 private:
  void run();

  std::function<Clock::duration()> job_;
  std::atomic<std::uint32_t> wakes_ = 0;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::thread thread_;
};

}  // namespace shmtx::detail
