#pragma once

#include <cstddef>

#include <shmtx/detail/function_ref.hpp>

namespace shmtx::detail {

/// Runs `task(i)` for each `i` below `count` on TBB, and rethrows the first exception, if any.
///
/// While it waits, the calling thread takes on only these tasks, never those of another
/// transaction. In a process forked after TBB started, whose workers are gone, they run one after
/// another.
void run_tasks(std::size_t count, FunctionRef<void(std::size_t)> task);

}  // namespace shmtx::detail
