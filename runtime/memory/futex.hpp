#pragma once

#include <atomic>
#include <cstdint>
#include <limits>

#include "storage/deadline.hpp"

namespace shmtx::detail {

/// How long a waiter sleeps before it checks whether the process it waits for is still alive.
inline constexpr std::chrono::milliseconds liveness_tick{4};

/// Sleeps while `word` is `seen`. Returns false if the whole time passed, or a signal came.
bool futex_wait(const std::atomic<std::uint32_t>& word, std::uint32_t seen,
                Clock::duration longest);

void futex_wake(const std::atomic<std::uint32_t>& word,
                int count = std::numeric_limits<int>::max());

/// The monotonic clock, which the processes of a host share.
inline std::int64_t now_ns() {
  return std::chrono::nanoseconds{Clock::now().time_since_epoch()}.count();
}

}  // namespace shmtx::detail
