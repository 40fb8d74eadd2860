#pragma once

#include <vector>

#include "shadow/root.hpp"

namespace shmtx::detail {

/// Puts right each page of the root's trees that has one wrong byte, and returns those bytes'
/// offsets. Throws `corrupt` at a page with worse damage.
///
/// A page's parent holds its checksum, so this proves the result and does not guess: of the million
/// candidates for a page, a wrong one matches with a chance of 2^-44.
std::vector<std::uint64_t> mend_pages(File& image, const Root& root);

}  // namespace shmtx::detail
