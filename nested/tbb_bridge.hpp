#pragma once

#include <cstddef>

namespace shmtx::detail {

/// Calls `task(context, i)` for every `i` below `count`, isolated from all other TBB work.
void run_on_tbb(std::size_t count, void (*task)(void*, std::size_t) noexcept, void* context);

}  // namespace shmtx::detail
