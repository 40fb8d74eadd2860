#pragma once

#include <unordered_set>

#include "runtime/containers/map_node.hpp"

namespace shmtx::detail {

/// A map's node keeps traces of erased keys: in its free space, and as separators between subtrees.
/// This writes a node without them into `copy`, which is as large and all zeros.
///
/// A prepared branch has patches for the exact bytes of the `locked` objects, and may be about to
/// put a key into one of them. So a separator that leads to one stays as it is.
void copy_without_residue(ObjectAccessor& snapshot, ObjectId node,
                          const std::unordered_set<ObjectId>& locked, MutableBytes copy);

}  // namespace shmtx::detail
