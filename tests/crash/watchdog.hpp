// Tells a hung round from a slow one.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <utility>

#include "support/sanitized.hpp"

namespace shmtx::crash {

class Watchdog {
 public:
  static constexpr std::chrono::seconds patience{SHMTX_SANITIZED ? 60 : 20};

  /// To be called every few milliseconds, with a count that rises while the round gets on.
  bool has_hung(std::uint64_t progress) {
    const Clock::time_point now = Clock::now();
    // While the caller itself is kept from running, by load or by Ctrl-Z, the round probably is
    // too.
    stalled_ += std::min<Clock::duration>(now - std::exchange(last_look_, now), longest_step);
    if (std::exchange(last_progress_, progress) != progress) stalled_ = {};
    return stalled_ >= patience;
  }

 private:
  using Clock = std::chrono::steady_clock;

  static constexpr std::chrono::milliseconds longest_step{20};

  Clock::time_point last_look_ = Clock::now();
  Clock::duration stalled_{};
  std::uint64_t last_progress_ = 0;
};

}  // namespace shmtx::crash
