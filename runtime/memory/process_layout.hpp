// What the attached processes know of each other.
#pragma once

#include <array>
#include <atomic>
#include <shmtx/error.hpp>

#include "runtime/memory/ids.hpp"

namespace shmtx::detail {

struct ProcessEntry {
  std::atomic<Token> token;
  std::atomic<std::int32_t> pid;       ///< For reports only, as the process itself sees it.
  std::atomic<std::uint32_t> wakeups;  ///< A futex, on which its background thread sleeps.
};

/// Work that any one process does for all of them, and when it is next due.
struct HousekeepingState {
  std::atomic<std::int64_t> next_sweep_ns;
  std::atomic<std::int64_t> next_standby_call_ns;
  std::atomic<std::uint32_t> last_standby;  ///< A place in `Header::processes`.
  std::atomic<std::int64_t> next_scrub_ns;
  std::atomic<Token> scrubber;  ///< Who made the last step of the scrub.
};

/// Whether the region has stopped after a failure, and why. See `Memory::fail_stop`.
struct FailStop {
  std::atomic<std::uint32_t> state;  ///< 0; 1 while `reason` is being written; then 2.
  Errc code;
  std::array<char, 1016> reason;
};

}  // namespace shmtx::detail
