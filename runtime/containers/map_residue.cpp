#include "runtime/containers/map_residue.hpp"

#include "runtime/containers/map_path.hpp"

namespace shmtx::detail {

namespace {

/// Every key from `separator` up to the subtree's least separates just as well. This picks one that
/// is a beginning of the least, and that takes no more room in the node.
std::string separator_from_live_key(const std::string& separator, std::string least) {
  const auto common = std::ranges::mismatch(separator, least).in1 - separator.begin();
  const std::size_t needed = std::min(static_cast<std::size_t>(common) + 1, separator.size());
  least.resize(std::min(least.size(), std::max(needed, head_bytes)));
  return least;
}

std::optional<std::string> least_key_under(ObjectAccessor& snapshot, NodeView node,
                                           std::size_t position,
                                           const std::unordered_set<ObjectId>& locked) {
  for (; !node.is_leaf(); position = 0) {
    if (locked.contains(node.target(position))) return std::nullopt;
    node = read_map_child(snapshot, node, position);
  }
  std::string key;
  node.copy_key(0, key);
  return key;
}

}  // namespace

void copy_without_residue(ObjectAccessor& snapshot, ObjectId id,
                          const std::unordered_set<ObjectId>& locked, MutableBytes copy) {
  const NodeView node = read_map_node(snapshot, id);
  std::vector<NodeItem> items = node.items();
  if (!node.is_leaf()) items[0].key.clear();
  for (std::size_t i = 1; !node.is_leaf() && i < items.size(); ++i) {
    if (std::optional<std::string> least = least_key_under(snapshot, node, i, locked)) {
      items[i].key = separator_from_live_key(items[i].key, std::move(*least));
    }
  }
  NodeWriter{{copy.data(), TypeTag{map_node_type, copy.size()}}}.assign(node.height(), items);
}

}  // namespace shmtx::detail
