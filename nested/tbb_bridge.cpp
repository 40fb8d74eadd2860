#include "nested/tbb_bridge.hpp"

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

namespace shmtx::detail {

void run_on_tbb(std::size_t count, void (*task)(void*, std::size_t) noexcept, void* context) {
  // A group of its own, or cancelling the caller's TBB work would silently skip some of ours.
  tbb::task_group_context group{tbb::task_group_context::isolated};
  tbb::this_task_arena::isolate([&] {
    tbb::parallel_for(std::size_t{0}, count, [&](std::size_t i) { task(context, i); }, group);
  });
}

}  // namespace shmtx::detail
