// What an `Allocator` keeps in shared memory.
#pragma once

#include <array>

#include "runtime/memory/cell.hpp"

namespace shmtx::detail {

/// Describes 4 KiB of an allocator's range.
struct AllocatorUnit {
  Cell<std::uint64_t> tag;
  Cell<std::uint32_t> next;
  Cell<std::uint32_t> previous;
  Cell<std::uint64_t> used_count;
  std::array<Cell<std::uint64_t>, 4> used_blocks;
};

struct AllocatorState {
  static constexpr std::size_t size_classes = 72;
  static constexpr std::size_t span_bins = 112;

  Cell<std::uint32_t> top;  ///< Units from here on have never been used, or are free again.
  Cell<std::uint32_t> used_units;
  std::array<Cell<std::uint32_t>, size_classes> open_slabs;
  std::array<Cell<std::uint32_t>, span_bins> free_spans;
};

}  // namespace shmtx::detail
