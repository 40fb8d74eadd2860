// Sleeping and waking on a word of shared memory, across processes.
#pragma once

#include <atomic>
#include <cstdint>
#include <limits>

#include "base/deadline.hpp"

namespace shmtx::detail {

/// How long a waiter sleeps before it checks whether the process it waits for is still alive.
inline constexpr std::chrono::milliseconds liveness_tick{4};

/// A futex bitset, in which each bit is a channel. A wake reaches only the sleepers that share a
/// channel with it, so one futex can serve waiters for different things.
enum class Channels : std::uint32_t { all = ~0U };

/// Sleeps while `word` is `seen`. Returns false if the whole time passed, or a signal came.
bool futex_wait(const std::atomic<std::uint32_t>& word, std::uint32_t seen, Clock::duration longest,
                Channels channels = Channels::all);

void futex_wake(const std::atomic<std::uint32_t>& word, Channels channels = Channels::all);

/// Returns whether anyone was asleep there.
bool futex_wake_one(const std::atomic<std::uint32_t>& word, Channels channels = Channels::all);

/// The monotonic clock, which the processes of a host share.
inline std::int64_t now_ns() {
  return std::chrono::nanoseconds{Clock::now().time_since_epoch()}.count();
}

}  // namespace shmtx::detail
