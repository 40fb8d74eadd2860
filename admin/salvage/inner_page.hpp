// What can be had from a page above the leaves of a page tree that does not match its checksum.
#pragma once

#include <array>

#include "shadow/root.hpp"

namespace shmtx::detail {

using InnerPage = std::array<PageRef, tree_fanout>;

/// Works out the damaged references from the pages that they may have named. Succeeds only if the
/// result has the `expected` checksum, which proves it; otherwise the page is as it was. Only the
/// first `used` references lie within the tree's extent.
bool rebuild_inner_page(const File& image, InnerPage& page, std::size_t used,
                        std::uint64_t expected);

/// For a page that cannot be rebuilt. Clears all references but those that name a page with
/// exactly their checksum, which damage makes with a chance of 2^-64.
///
/// A write that the disk has dropped leaves an older inner page, whose references pass that test
/// too and lead to stale data. So all are cleared unless the page shows damage that an older page
/// would not have: an impossible reference, or a whole sector of zeros among sound references.
void keep_sound_references(const File& image, InnerPage& page, std::size_t used);

}  // namespace shmtx::detail
