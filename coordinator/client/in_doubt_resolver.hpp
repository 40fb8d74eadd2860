// A region's own recovery of its prepared branches. The background thread of any process that has
// the region open runs it, so a branch gets its outcome even if the process that prepared it has
// died.
#pragma once

#include <shmtx/region.hpp>

namespace shmtx::detail::two_phase {

/// Finishes the prepared branches that no live process is seeing to, by asking their coordinator,
/// or the transaction's other regions if it does not answer.
void resolve_branches(const Region& region);

/// Compares the region's heuristic decisions with the true outcomes, where those can be had, and
/// tells the coordinator of any that were wrong.
void verify_heuristics(const Region& region);

}  // namespace shmtx::detail::two_phase
