// Bringing a region's part in a transaction to its end, from any process.
#pragma once

#include <optional>
#include <shmtx/coordinator.hpp>

#include "coordinator/client/participant.hpp"

namespace shmtx::detail::two_phase {

/// Limits one attempt to finish a branch. Whoever gives up leaves the branch to
/// in_doubt_resolver.hpp.
inline constexpr Milliseconds finish_patience{5000};

Site site_of(const Region& region);

/// A number for the region's image file, which a rename keeps and a copy does not. 0 if unknown.
std::uint64_t image_fingerprint(const Region& region);

/// Gives the region's prepared branches their true outcome. Durable on return, and may be repeated.
Agreement finish_in_region(const Region& region, TransactionId id, Decision decision,
                           Deadline deadline);

/// Throws `unavailable` if the path no longer leads to that region.
Region open_site(const Site& site, Deadline deadline);

/// Applies a commit to a region that some process has open. Empty if none has.
std::optional<Agreement> apply_if_open(const Site& site, TransactionId id, Deadline deadline);

/// The outcome of a transaction that one of `regions` may have committed in one phase. It records
/// an abort in each region that has no outcome yet, so if none has committed it, none ever will.
Outcome settle_one_phase(const std::vector<Site>& regions, TransactionId id, Deadline deadline);

}  // namespace shmtx::detail::two_phase
