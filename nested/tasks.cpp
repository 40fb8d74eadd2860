#include "nested/tasks.hpp"

#include <atomic>
#include <exception>

#include "nested/tbb_bridge.hpp"
#include "storage/descriptor.hpp"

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

bool workers_survive() {
  static const std::uint32_t started_in = fork_generation;
  return started_in == fork_generation;
}

}  // namespace

void run_tasks(std::size_t count, FunctionRef<void(std::size_t)> task) {
  if (count <= 1 || !workers_survive()) {
    for (std::size_t i = 0; i < count; ++i) task(i);
    return;
  }
  TaskBatch batch{task};
  ++batches_started;
  run_on_tbb(count, run_one, &batch);
  if (batch.finished == count && batch.failure) std::rethrow_exception(batch.failure);
}

}  // namespace shmtx::detail
