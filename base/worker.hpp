#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

#include "base/deadline.hpp"

namespace shmtx::detail {

/// A thread that starts at the first `wake` and then runs a job over and over.
class Worker {
 public:
  /// The job is told whether the thread was woken, and returns how long to sleep unless it is woken
  /// again. If it throws, it is tried again soon.
  using Job = std::function<Clock::duration(bool woken)>;

  /// The thread sleeps on the futex `shared_wakes` if that is given, so that other processes can
  /// wake it too.
  explicit Worker(Job job, std::atomic<std::uint32_t>* shared_wakes = nullptr)
      : job_(std::move(job)), wakes_(shared_wakes != nullptr ? *shared_wakes : own_wakes_) {}
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  ~Worker() { stop(); }

  void wake();

  /// Never starts the thread. Safe in a signal handler.
  void wake_if_started() noexcept;

  /// Waits for a running job. Later wakes do nothing.
  void stop() noexcept;

 private:
  void run();

  Job job_;
  std::atomic<std::uint32_t> own_wakes_ = 0;
  std::atomic<std::uint32_t>& wakes_;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::thread thread_;
};

}  // namespace shmtx::detail
