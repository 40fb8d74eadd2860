// The stored objects of a vector.
#pragma once

#include <algorithm>
#include <array>

#include "runtime/memory/type_tag.hpp"

namespace shmtx::detail {

struct VectorHeader {
  ObjectId top;
  std::uint64_t size;
};
static_assert(sizeof(VectorHeader) == 16);

inline constexpr std::size_t vector_block_bytes = 992;
inline constexpr std::size_t vector_fanout = vector_block_bytes / sizeof(ObjectId);
using VectorNode = std::array<ObjectId, vector_fanout>;

inline constexpr ObjectType vector_node_type = internal_type("vector node", sizeof(VectorNode));

/// A block's size and alignment depend on its elements.
inline constexpr ObjectType vector_block_type = internal_type("vector block");

/// `stride` is the room that one element takes in a block.
constexpr std::size_t elements_per_block(std::size_t stride) {
  return std::max<std::size_t>(vector_block_bytes / stride, 1);
}

}  // namespace shmtx::detail
