// How `Allocator` sorts sizes and tags its units.
#pragma once

#include <array>
#include <bit>
#include <numeric>

#include "runtime/memory/allocator.hpp"

namespace shmtx::detail {

inline constexpr std::size_t largest_small_bytes = 32768;

/// Steps of 16 bytes up to 256, then eight steps for each doubling.
constexpr std::uint32_t size_class_of(std::size_t size) {
  const auto last = static_cast<std::uint32_t>(size - 1);
  if (size <= 256) return last / 16;
  const auto width = static_cast<std::uint32_t>(std::bit_width(last));
  return 16 + (width - 9) * 8 + (last >> (width - 4)) - 8;
}

/// A slab is the shortest span that its pieces fill exactly.
struct SizeClass {
  std::uint32_t piece_bytes;
  std::uint32_t units;
  std::uint32_t pieces;
};

inline constexpr auto size_classes = [] {
  std::array<SizeClass, AllocatorState::size_classes> classes{};
  constexpr std::uint32_t unit = Allocator::unit_bytes;
  for (std::uint32_t size = 16; size <= largest_small_bytes; size += 16) {
    classes[size_class_of(size)] = {size, std::lcm(size, unit) / unit, unit / std::gcd(size, unit)};
  }
  return classes;
}();

/// Exact up to 16 units, then four bins for each doubling.
constexpr std::uint32_t span_bin_of(std::uint32_t length) {
  if (length < 16) return length;
  const auto width = static_cast<std::uint32_t>(std::bit_width(length));
  return 16 + (width - 5) * 4 + (length >> (width - 3)) - 4;
}
static_assert(span_bin_of(Mapping::largest_heap_bytes / Allocator::unit_bytes) <
              AllocatorState::span_bins);

/// What a unit says of the span that it is in.
struct SpanTag {
  static constexpr std::uint32_t untagged = 0;
  static constexpr std::uint32_t free = 1;
  static constexpr std::uint32_t large = 2;
  static constexpr std::uint32_t first_slab = 3;  ///< Plus the size class.

  std::uint32_t kind;
  std::uint32_t first;
  std::uint32_t length;

  static SpanTag of(const AllocatorUnit& unit) {
    const std::uint64_t bits = unit.tag.get();
    constexpr std::uint32_t mask = (1U << 28) - 1;
    return {static_cast<std::uint32_t>(bits >> 56), static_cast<std::uint32_t>(bits >> 28) & mask,
            static_cast<std::uint32_t>(bits) & mask};
  }

  std::uint64_t bits() const {
    return std::uint64_t{kind} << 56 | std::uint64_t{first} << 28 | length;
  }
  std::uint32_t last() const { return first + length - 1; }
  bool is_slab() const { return kind >= first_slab; }
  std::uint32_t size_class() const { return kind - first_slab; }
};

}  // namespace shmtx::detail
