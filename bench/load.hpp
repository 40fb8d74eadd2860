#pragma once

#include <cstdint>

#include "bytes.hpp"
#include "suite.hpp"
#include "support/process.hpp"
#include "support/scratch.hpp"

namespace shmtx::bench {

using test::require;

/// Too quick to show in any measurement here.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_(seed * 0x9e3779b97f4a7c15 + 1) {}

  std::size_t below(std::size_t bound) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return (state_ >> 32) * bound >> 32;
  }

 private:
  std::uint64_t state_;
};

using Operation = std::function<void(Dice&)>;

struct Load {
  std::size_t workers = 1;
  Seconds window{};
  Seconds warm_up = window / 4;  ///< With none, the count starts as the workers are let go.
  bool threads = false;          ///< Otherwise each worker is a process.
  bool time_each = true;  ///< Two readings of the clock would distort the quickest operations.

  /// Called when all workers are ready, and when all have stopped.
  std::function<void()> at_start{};
  std::function<void()> at_end{};
};

/// Each worker runs what `prepare` gives it, over and over. After the warm-up, at least a window
/// is counted. Gives "per_second", "operations" (all of them), "p50_us" and "p99_us".
Figures run_load(const Load& load, const std::function<Operation()>& prepare);

Seconds time_of(const std::function<void()>& work);

}  // namespace shmtx::bench
