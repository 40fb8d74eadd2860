// Reads what is left of a map's tree, or of a subtree.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "admin/salvage/survivors.hpp"
#include "runtime/containers/map_node.hpp"

namespace shmtx::detail {

/// Both ends are included, and an end that is unset is open.
struct KeyRange {
  std::optional<std::string> low;
  std::optional<std::string> high;
};

/// A range of keys that the tree no longer leads to.
struct MapHole {
  KeyRange range;
  std::size_t levels;  ///< How many levels of nodes may survive under it. 0 if it is in a leaf.
};

struct MapRemains {
  std::vector<NodeItem> items;  ///< In order, with those whose values are lost.
  std::vector<MapHole> holes;
  std::vector<Survivor*> nodes;

  /// The nodes that have lost their count and height. Each is among the holes too.
  std::vector<const Survivor*> headless;
};

/// Claims the nodes and values that it reaches.
MapRemains read_map_remains(Survivors& objects, ObjectId root);

/// The entries that a headless node of a map with integer keys still proves, in any order.
///
/// Slots past the count are stale. But a value belongs to one key for life, so any slot whose value
/// still exists is right. With string keys that does not hold: a stale slot's tail may have been
/// overwritten, and a tail may look like a slot.
std::vector<NodeItem> read_headless_leaf(Survivors& objects, const Survivor& node);

}  // namespace shmtx::detail
