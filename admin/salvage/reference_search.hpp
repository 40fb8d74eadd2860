#pragma once

#include "admin/salvage/spare_pages.hpp"

namespace shmtx::detail {

/// Looks among the spare pages for the children that one lost sector of an inner page named, and
/// for their order. Succeeds only if the result has the `expected` checksum; otherwise the page is
/// as it was. It tries at most about a million arrangements, so a wrong one matches with a chance
/// of 2^-44. Only the first `used` references lie within the tree's extent.
bool search_for_references(const SparePages& spare, InnerPage& page, std::uint64_t height,
                           std::size_t used, std::uint64_t expected);

}  // namespace shmtx::detail
