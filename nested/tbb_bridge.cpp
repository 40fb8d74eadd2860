#include "nested/tbb_bridge.hpp"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/info.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>

namespace shmtx::detail {

std::size_t tbb_worker_count() {
  const std::size_t allowed =
      tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism);
  return std::min(allowed, static_cast<std::size_t>(tbb::info::default_concurrency())) - 1;
}

// Each task keeps its thread until all have one. Workers that never come are busy with the
// program's own tasks, and so have been started already.
void start_tbb_workers(std::size_t count) {
  const auto give_up = std::chrono::steady_clock::now() + std::chrono::milliseconds{250};
  std::atomic<std::size_t> arrived = 0;
  const auto wait_for_the_rest = [&](std::size_t /*task*/) {
    ++arrived;
    while (arrived <= count && std::chrono::steady_clock::now() < give_up)
      std::this_thread::yield();
  };
  tbb::task_group_context group{tbb::task_group_context::isolated};
  tbb::task_arena{static_cast<int>(count + 1)}.execute([&] {
    tbb::parallel_for(std::size_t{0}, count + 1, wait_for_the_rest, tbb::simple_partitioner{},
                      group);
  });
}

void run_on_tbb(std::size_t count, void (*task)(void*, std::size_t) noexcept, void* context) {
  // A group of its own, or cancelling the caller's TBB work would silently skip some of ours.
  tbb::task_group_context group{tbb::task_group_context::isolated};
  tbb::this_task_arena::isolate([&] {
    tbb::parallel_for(std::size_t{0}, count, [&](std::size_t i) { task(context, i); }, group);
  });
}

}  // namespace shmtx::detail
