#pragma once

#include <vector>

#include "shadow/root.hpp"

namespace shmtx::detail {

/// Puts right a page that has one wrong byte, and returns which. Otherwise the page is as it was.
/// This takes a million checksums, which is a good part of a second.
std::optional<std::size_t> mend_one_byte(MutableBytes page, std::uint64_t expected);

/// Puts right a page whose only wrong sector should be zeros. Otherwise the page is as it was.
bool mend_blank_sector(MutableBytes page, std::uint64_t expected);

/// Puts right each page of the root's trees that has one wrong byte, and returns those bytes'
/// offsets. Throws `corrupt` at a page with worse damage.
///
/// A page's parent holds its checksum, so this proves the result and does not guess: of the million
/// candidates for a page, a wrong one matches with a chance of 2^-44.
std::vector<std::uint64_t> mend_pages(File& image, const Root& root);

}  // namespace shmtx::detail
