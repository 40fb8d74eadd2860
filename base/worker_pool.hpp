#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <list>
#include <mutex>
#include <vector>

#include "base/worker.hpp"

namespace shmtx::detail {

/// Workers for jobs that wait on disks and servers. Another is started whenever all are busy, up to
/// a limit.
class WorkerPool {
 public:
  /// Starts the first worker, so that a job always has a thread to run on. Throws `unavailable` if
  /// it cannot.
  WorkerPool() { add_worker(); }
  WorkerPool(const WorkerPool&) = delete;
  WorkerPool& operator=(const WorkerPool&) = delete;
  ~WorkerPool() { drain(); }

  /// `job` must not throw.
  void post(std::function<void()> job);
  /// Waits until no job is queued or running.
  void drain();
  bool includes_this_thread() const;

 private:
  struct Member {
    explicit Member(WorkerPool& pool)
        : worker([this, &pool](bool /*woken*/) { return pool.run_jobs(*this); }) {}

    bool idle = false;  ///< Whether it is in `idle_`.
    Worker worker;
  };

  void add_worker();
  Clock::duration run_jobs(Member& member);

  std::mutex mutex_;
  std::condition_variable drained_;
  std::deque<std::function<void()>> jobs_;
  std::size_t running_ = 0;
  std::vector<Member*> idle_;
  std::list<Member> members_;  ///< Last, so that their threads end before the rest goes.
};

}  // namespace shmtx::detail
