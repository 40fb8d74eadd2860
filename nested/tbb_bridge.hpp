#pragma once

#include <cstddef>

namespace shmtx::detail {

/// How many workers TBB would start in this process.
std::size_t tbb_worker_count();

/// Has TBB start those workers now, from this thread, and waits a little for them to arrive.
void start_tbb_workers(std::size_t count);

/// Calls `task(context, i)` for every `i` below `count`, isolated from all other TBB work.
void run_on_tbb(std::size_t count, void (*task)(void*, std::size_t) noexcept, void* context);

}  // namespace shmtx::detail
