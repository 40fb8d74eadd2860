#include "base/worker_pool.hpp"

#include <shmtx/error.hpp>
#include <utility>

namespace shmtx::detail {

namespace {

constexpr std::size_t worker_limit = 64;
thread_local const WorkerPool* pool_of_this_thread = nullptr;

}  // namespace

void WorkerPool::add_worker() {
  idle_.reserve(members_.size() + 1);
  try {
    members_.emplace_back(*this).worker.wake();
  } catch (const Error&) {
    members_.pop_back();
    throw;
  }
}

void WorkerPool::post(std::function<void()> job) {
  std::unique_lock lock{mutex_};
  jobs_.push_back(std::move(job));
  if (!idle_.empty()) {
    Member& member = *idle_.back();
    idle_.pop_back();
    member.idle = false;
    lock.unlock();
    return member.worker.wake_if_started();
  }
  try {
    if (running_ + jobs_.size() > members_.size() && members_.size() < worker_limit) add_worker();
  } catch (const Error&) {
    // The workers that there are will get to it.
  }
}

void WorkerPool::drain() {
  std::unique_lock lock{mutex_};
  drained_.wait(lock, [this] { return jobs_.empty() && running_ == 0; });
}

bool WorkerPool::includes_this_thread() const { return pool_of_this_thread == this; }

// An idle member takes no job until `post` has chosen it, or `post` could choose one that is busy.
Clock::duration WorkerPool::run_jobs(Member& member) {
  constexpr std::chrono::hours until_woken{1};
  pool_of_this_thread = this;
  std::unique_lock lock{mutex_};
  if (member.idle) return until_woken;
  while (!jobs_.empty()) {
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    ++running_;
    lock.unlock();
    std::exchange(job, nullptr)();
    lock.lock();
    --running_;
  }
  member.idle = true;
  idle_.push_back(&member);
  if (running_ == 0) drained_.notify_all();
  return until_woken;
}

}  // namespace shmtx::detail
