// Spans of raw bytes, the sizes of pages and sectors, and copying values to and from bytes.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <type_traits>

namespace shmtx::detail {

static_assert(std::endian::native == std::endian::little && sizeof(void*) == 8,
              "stored structs are little-endian, and regions need a 64-bit address space");

using Bytes = std::span<const std::byte>;
using MutableBytes = std::span<std::byte>;

/// The unit of the image and of the log.
inline constexpr std::size_t page_bytes = 4096;

/// What a disk is assumed to write whole or not at all.
inline constexpr std::size_t sector_bytes = 512;

constexpr std::uint64_t divide_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit;
}

constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return divide_up(value, unit) * unit;
}

template <class Enum>
constexpr std::underlying_type_t<Enum> raw(Enum value) {
  return static_cast<std::underlying_type_t<Enum>>(value);
}

template <class T>
Bytes bytes_of(const T& value) {
  static_assert(std::has_unique_object_representations_v<T>, "stored structs have no padding");
  return std::as_bytes(std::span{&value, 1});
}

/// Needs `sizeof(T)` bytes at `source`, aligned or not.
template <class T>
T load(const std::byte* source) {
  T value;
  std::memcpy(&value, source, sizeof(T));
  return value;
}

template <class T>
void store(std::byte* target, const T& value) {
  std::memcpy(target, &value, sizeof(T));
}

}  // namespace shmtx::detail
