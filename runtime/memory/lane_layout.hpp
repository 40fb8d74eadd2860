// What the latch's holder uses in every commit, and need not share with the next holder.
#pragma once

#include "runtime/memory/journal.hpp"
#include "runtime/memory/version_layout.hpp"

namespace shmtx::detail {

/// A committer always uses the lane that its slot picks, so these cache lines stay with its core
/// instead of following the latch around. The latch guards all lanes, so any choice is safe.
struct alignas(2 * cache_line) Lane {
  static constexpr std::size_t spare_classes = 40;  ///< The size classes up to 2 KiB.

  GarbageList garbage;

  /// Blocks that a collection has freed and keeps for the lane's next versions, by size class.
  /// They are linked by `Version::next`, and to the allocator they are in use.
  Cell<std::uint32_t> spare_bytes;
  std::array<Cell<BlockRef>, spare_classes> spares;

  alignas(cache_line) Journal journal;  ///< At most one lane's is not empty.
};

inline constexpr std::size_t lane_count = 8;

}  // namespace shmtx::detail
