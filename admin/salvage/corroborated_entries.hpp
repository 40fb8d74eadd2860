// What can be had from a page of the object table that does not match its checksum.
#pragma once

#include <array>
#include <span>

#include "admin/salvage/proved_state.hpp"

namespace shmtx::detail {

struct DamagedTablePage {
  std::uint64_t address;  ///< In the table space.
  std::array<std::byte, page_bytes> found;
};

/// Adds to the table the entries of these pages that proved data bears out, and says so in
/// `state.damage`. No checksum covers them, so the state no longer counts as proved from its root.
///
/// A page is used only if it looks like a right page with one bad sector: that sector is junk or
/// blank, and every entry outside it is well formed and has a file address that fits its size and
/// that no other object has. Of those entries, one is kept if the data space holds its id,
/// generation included. An id has one file address and one type for life.
void keep_corroborated_entries(ProvedState& state, std::span<const DamagedTablePage> pages);

}  // namespace shmtx::detail
