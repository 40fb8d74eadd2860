// Makes a simulated disk fail, fill up, write short and evict pages, as a seed decides.
#pragma once

#include "crash/round.hpp"
#include "crash/simulated_disk.hpp"
#include "support/intercept.hpp"

namespace shmtx::crash {

/// A `test::Interceptor`, by way of `std::ref`.
class FlakyDisk {
 public:
  /// One write or force in `error_odds` fails.
  FlakyDisk(Round& round, SimulatedDisk& disk, std::size_t error_odds);

  std::size_t operator()(test::IoCall call,
                         const std::function<std::size_t(const test::IoCall&)>& proceed);

  /// Evicts as memory pressure would. This also happens before each call.
  void evict_some();

  /// How many writes and forces have failed.
  std::size_t errors() const { return errors_; }

  bool calm = true;   ///< No write or force fails, or is short.
  bool full = false;  ///< No file can grow.

 private:
  using Proceed = std::function<std::size_t(const test::IoCall&)>;

  [[noreturn]] void fail_write(test::IoCall call, const Proceed& proceed);
  [[noreturn]] void fail_force(test::IoCall call, const Proceed& proceed);
  detail::Write first_sectors_of(const detail::Write& write);

  Round& round_;
  SimulatedDisk& disk_;
  std::size_t error_odds_;

  /// Differs from round to round: eviction exposes some faults, and hides others.
  std::size_t eviction_odds_;

  std::size_t errors_ = 0;

  /// How many more writes find no space. A disk seldom has room again at once.
  std::size_t refusals_left_ = 0;
};

}  // namespace shmtx::crash
