// Looks inside a region, which users cannot.
#pragma once

#include <string>
#include <vector>

#include <shmtx/region.hpp>

namespace shmtx::test {

/// Does the background work now: flushes, checkpoints, sweeps and frees.
void tidy(const Region& region);

/// What is wrong with the shared structures. Empty if nothing is.
std::vector<std::string> audit(const Region& region);

/// Of all processes.
std::size_t open_transactions(const Region& region);
std::size_t blocked_transactions(const Region& region);
std::size_t sleeping_retriers(const Region& region);

}  // namespace shmtx::test
