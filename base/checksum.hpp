#pragma once

#include <cstdint>

#include "base/bytes.hpp"

namespace shmtx::detail {

/// 64-bit XXH3.
std::uint64_t checksum(Bytes bytes, std::uint64_t seed = 0);

/// For a stored struct whose last field, `checksum`, covers all before it.
template <class Stored>
std::uint64_t own_checksum(const Stored& stored, std::uint64_t seed = 0) {
  static_assert(offsetof(Stored, checksum) + sizeof(std::uint64_t) == sizeof(Stored));
  return checksum(bytes_of(stored).first(offsetof(Stored, checksum)), seed);
}

}  // namespace shmtx::detail
