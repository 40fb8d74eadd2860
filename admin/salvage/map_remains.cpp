#include "admin/salvage/map_remains.hpp"

namespace shmtx::detail {
namespace {

/// Whether the node's header is proved and possible, and its order too if it has one.
bool has_usable_header(const Survivors& objects, const Survivor* node) {
  if (!objects.read<NodeHeader>(node)) return false;
  const NodeView view{{node->bytes, node->type}};
  return view.is_well_formed() &&
         (!view.has_order() || objects.is_proved(*node, sizeof(NodeHeader), view.count()));
}

std::optional<NodeSlot> read_node_slot(const Survivors& objects, const Survivor& node,
                                       std::size_t i) {
  return objects.read<NodeSlot>(&node, NodeView{{node.bytes, node.type}}.offset_of(i));
}

std::optional<std::string> read_slot_key(const Survivors& objects, const Survivor& node,
                                         std::size_t i) {
  const std::optional<NodeSlot> slot = read_node_slot(objects, node, i);
  if (!slot || slot->key_bytes > limits::key_bytes ||
      (slot->key_bytes > head_bytes &&
       !objects.is_proved(node, slot->tail_offset, slot->key_bytes - head_bytes))) {
    return std::nullopt;
  }
  std::string key;
  NodeView{{node.bytes, node.type}}.copy_key(i, key);
  return key;
}

struct MapRemainsReader {
  Survivors& objects;
  MapRemains remains{};

  /// The node's height is below `levels`.
  void read(ObjectId id, std::size_t levels, const KeyRange& range) {
    Survivor* node = objects.claim(id) && levels > 0 ? objects.find(id, map_node_type) : nullptr;
    if (node != nullptr) remains.nodes.push_back(node);
    if (!has_usable_header(objects, node)) {
      if (node != nullptr) remains.headless.push_back(node);
      return remains.holes.push_back({range, std::max<std::size_t>(levels, 1) - 1});
    }

    const NodeView view{{node->bytes, node->type}};
    const std::size_t height = std::min<std::size_t>(view.height(), levels - 1);
    std::vector<std::optional<std::string>> keys(view.count());
    // An inner node's first key may be stale.
    for (std::size_t i = view.is_leaf() ? 0 : 1; i < keys.size(); ++i) {
      keys[i] = read_slot_key(objects, *node, i);
    }
    std::optional<std::string> low = range.low;
    bool in_hole = false;
    for (std::size_t i = 0; i < keys.size(); ++i) {
      const std::optional<NodeSlot> slot = read_node_slot(objects, *node, i);
      if (view.is_leaf() && keys[i]) {
        objects.claim(slot->target);
        remains.items.push_back({*keys[i], slot->target});
        low = keys[i];
        in_hole = false;
        continue;
      }
      if (keys[i]) low = keys[i];
      const auto next = std::find_if(keys.begin() + static_cast<std::ptrdiff_t>(i) + 1, keys.end(),
                                     [](const auto& key) { return key.has_value(); });
      const KeyRange under{low, next != keys.end() ? *next : range.high};
      if (slot && !view.is_leaf()) {
        read(slot->target, height, under);
        in_hole = false;
        continue;
      }
      // A value whose key is lost cannot be reached again.
      if (slot && objects.claim(slot->target)) objects.drop(slot->target);
      if (!std::exchange(in_hole, true)) remains.holes.push_back({under, height});
    }
  }
};

}  // namespace

MapRemains read_map_remains(Survivors& objects, ObjectId root) {
  MapRemainsReader reader{objects};
  if (root != ObjectId::null) reader.read(root, most_map_levels, {});
  return std::move(reader.remains);
}

std::vector<NodeItem> read_headless_leaf(Survivors& objects, const Survivor& node) {
  std::vector<NodeItem> items;
  // An order takes the room of whole slots, so they lie at these offsets with one or without.
  for (std::size_t offset = sizeof(NodeHeader); offset + sizeof(NodeSlot) <= node.type.size();
       offset += sizeof(NodeSlot)) {
    const std::optional<NodeSlot> slot = objects.read<NodeSlot>(&node, offset);
    if (slot && slot->key_bytes == head_bytes && objects.is_whole(slot->target) &&
        objects.find(slot->target, map_node_type) == nullptr && objects.claim(slot->target)) {
      const std::uint64_t key = __builtin_bswap64(slot->head);
      items.push_back({{reinterpret_cast<const char*>(&key), head_bytes}, slot->target});
    }
  }
  return items;
}

}  // namespace shmtx::detail
