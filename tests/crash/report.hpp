#pragma once

#include "crash/round.hpp"

namespace shmtx::crash {

/// The faults of the rounds that have passed.
using Survived = std::array<std::uint64_t, fault_count>;

std::string progress_line(const Tally& tally, std::chrono::duration<double> elapsed,
                          std::size_t rounds);
std::string closing_table(const Tally& tally, const Survived& survived);

}  // namespace shmtx::crash
