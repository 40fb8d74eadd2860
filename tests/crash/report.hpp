#pragma once

#include "crash/round.hpp"

namespace shmtx::crash {

/// Over the rounds that have ended.
struct Totals {
  std::size_t rounds = 0;
  Tally all{};
  std::array<std::uint64_t, fault_count> survived{};  ///< The faults of those that passed.

  void add(const Tally& round, bool passed);
};

std::string progress_line(const Totals& totals, std::chrono::duration<double> elapsed);
std::string closing_table(const Totals& totals);

}  // namespace shmtx::crash
