#include "base/worker_pool.hpp"

#include <shmtx/error.hpp>
#include <utility>

#include "base/thread.hpp"

namespace shmtx::detail {
namespace {

constexpr std::size_t worker_limit = 64;

thread_local const WorkerPool* workers_of_this_thread = nullptr;

}  // namespace

WorkerPool::WorkerPool() {
  threads_.reserve(worker_limit);
  threads_.push_back(start_thread([this] { work(); }));
}

WorkerPool::~WorkerPool() {
  drain();
  {
    const std::lock_guard guard{mutex_};
    stopping_ = true;
  }
  posted_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void WorkerPool::post(std::function<void()> job) {
  std::unique_lock lock{mutex_};
  jobs_.push_back(std::move(job));
  if (running_ + jobs_.size() > threads_.size() && threads_.size() < worker_limit) {
    try {
      threads_.push_back(start_thread([this] { work(); }));
    } catch (const Error&) {
      // The threads that there are will get to it.
    }
  }
  lock.unlock();
  posted_.notify_one();
}

void WorkerPool::drain() {
  std::unique_lock lock{mutex_};
  drained_.wait(lock, [this] { return jobs_.empty() && running_ == 0; });
}

bool WorkerPool::includes_this_thread() const { return workers_of_this_thread == this; }

void WorkerPool::work() {
  workers_of_this_thread = this;
  std::unique_lock lock{mutex_};
  for (;;) {
    posted_.wait(lock, [this] { return stopping_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    ++running_;
    lock.unlock();
    std::exchange(job, nullptr)();
    lock.lock();
    if (--running_ == 0 && jobs_.empty()) drained_.notify_all();
  }
}

}  // namespace shmtx::detail
