#include "nested/tasks.hpp"

#include <atomic>
#include <exception>
#include <stdexcept>

#include "base/descriptor.hpp"
#include "base/thread.hpp"
#include "nested/tbb_bridge.hpp"

namespace shmtx::detail {
namespace {

struct TaskBatch {
  FunctionRef<void(std::size_t)> task;
  std::exception_ptr failure{};
  std::atomic<bool> failed = false;
  std::atomic<std::size_t> finished = 0;
};

/// Orders the making of a batch before its tasks, in a way that ThreadSanitizer sees.
std::atomic<std::size_t> batches_started;

void run_one(void* context, std::size_t index) noexcept {
  static_cast<void>(batches_started.load());
  TaskBatch& batch = *static_cast<TaskBatch*>(context);
  try {
    if (!batch.failed) batch.task(index);
  } catch (...) {
    if (!batch.failed.exchange(true)) batch.failure = std::current_exception();
  }
  ++batch.finished;
}

/// TBB's workers inherit the signal mask of whoever first needs them, and TBB ends the process if
/// it cannot start one. So they are started here, with signals blocked, and only if they can be.
bool try_to_start_workers() {
  const std::size_t count = tbb_worker_count();
  if (count == 0 || !can_start_threads(count)) return false;
  const SignalsBlocked inherited_by_the_workers;
  try {
    start_tbb_workers(count);
  } catch (const std::runtime_error&) {
    return false;
  }
  return true;
}

/// Workers do not survive a fork.
bool has_workers() {
  enum class Workers { none, starting, running };
  static const std::uint32_t first_used_in = fork_generation;
  static std::atomic<Workers> state = Workers::none;
  static Deadline next_try = Deadline::now();  // For whoever has set `starting`.

  if (first_used_in != fork_generation) return false;
  if (Workers seen = state;
      seen != Workers::none || !state.compare_exchange_strong(seen, Workers::starting)) {
    return seen == Workers::running;
  }
  const bool due = next_try.passed();
  const bool running = due && try_to_start_workers();
  if (due) next_try = Deadline::after(std::chrono::seconds{1});
  state = running ? Workers::running : Workers::none;
  return running;
}

}  // namespace

void run_tasks(std::size_t count, FunctionRef<void(std::size_t)> task) {
  if (count <= 1 || !has_workers()) {
    for (std::size_t i = 0; i < count; ++i) task(i);
    return;
  }
  TaskBatch batch{task};
  ++batches_started;
  run_on_tbb(count, run_one, &batch);
  if (batch.finished == count && batch.failure) std::rethrow_exception(batch.failure);
}

}  // namespace shmtx::detail
