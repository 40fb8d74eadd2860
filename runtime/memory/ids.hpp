// The numbers by which things in shared memory name each other.
#pragma once

#include <cstdint>

#include <shmtx/detail/object_type.hpp>

#include "base/bytes.hpp"

namespace shmtx::detail {

inline constexpr std::size_t cache_line = 64;

/// A place in the heap, in units of `block_alignment`.
enum class BlockRef : std::uint32_t { null = 0 };
inline constexpr std::size_t block_alignment = 32;

enum class ObjectIndex : std::uint32_t { null = 0 };
inline constexpr std::uint32_t max_objects = 1U << 29;

constexpr ObjectIndex index_of(ObjectId id) { return static_cast<ObjectIndex>(raw(id)); }
constexpr std::uint32_t generation_of(ObjectId id) {
  return static_cast<std::uint32_t>(raw(id) >> 32);
}
constexpr ObjectId object_id(ObjectIndex index, std::uint32_t generation) {
  return ObjectId{std::uint64_t{generation} << 32 | raw(index)};
}

/// Names one attachment of one process, whatever its PID namespace.
enum class Token : std::uint32_t {
  none = 0,
  last_process = (1U << 30) - 1,
  abandoned,  ///< Owns what a live process could not wait to give back. Counts as dead.
  region,     ///< Owns prepared branches whose process has gone.
};

enum class SlotIndex : std::uint32_t {};

}  // namespace shmtx::detail
