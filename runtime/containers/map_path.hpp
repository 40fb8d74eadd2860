#pragma once

#include "runtime/containers/map_node.hpp"

namespace shmtx::detail {

/// The nodes from a map's root to one slot of a leaf. A map's header is the id of its root, which
/// is null when it is empty; no node is ever left empty.
class MapPath {
 public:
  struct Step {
    ObjectId id;
    NodeView node;
    std::size_t position;
  };

  /// To where `key` is or would be. With no key, past the last of all.
  MapPath(ObjectAccessor& accessor, ContainerRef map, const SearchKey* key);

  std::size_t depth() const { return depth_; }
  const Step& operator[](std::size_t level) const { return steps_[level]; }
  const Step& leaf() const { return steps_[depth_ - 1]; }

  /// The value of the key that this was made with. Null if that is not there.
  ObjectId value_of(const SearchKey& key) const;

  /// To the slot at or after this place, and to the slot before it. False if there is none.
  bool settle_forward();
  bool step_back();

  /// Past the slot that this is at.
  void pass() { ++steps_[depth_ - 1].position; }

  bool is_past_the_last() const;

  /// The leaf after or before this one, if they have the same parent. Otherwise null.
  ObjectId neighbour_of_leaf(bool after) const;

 private:
  void descend(ObjectId id, FunctionRef<std::size_t(const NodeView&)> choose);

  ObjectAccessor& accessor_;
  std::size_t depth_ = 0;
  union {
    std::array<Step, most_map_levels> steps_;  ///< Those past `depth_` are not initialised.
  };
};

inline NodeView read_map_node(ObjectAccessor& accessor, ObjectId id) {
  const NodeView node{accessor.read(id, map_node_type)};
  if (!node.is_well_formed()) fail_container(accessor, "a node's header is impossible");
  return node;
}

inline NodeView read_map_child(ObjectAccessor& accessor, const NodeView& parent,
                               std::size_t position) {
  const NodeView child = read_map_node(accessor, parent.target(position));
  if (child.height() + 1 != parent.height())
    fail_container(accessor, "a node is at the wrong level");
  return child;
}

inline void prefetch_entry(const Memory& memory, ObjectId id) {
  if (is_in_table(memory.header(), index_of(id))) __builtin_prefetch(&memory.entry(index_of(id)));
}

/// Asks the processor for the start of an object's newest version. Any id will do.
inline void prefetch_object(const Memory& memory, ObjectId id, std::size_t size = 3 * cache_line) {
  if (!is_in_table(memory.header(), index_of(id))) return;
  const std::byte* block = &memory.block<std::byte>(memory.entry(index_of(id)).newest.get());
  for (std::size_t at = 0; at < size; at += cache_line) __builtin_prefetch(block + at);
}

/// Asks for the part of a leaf where the slots of long keys usually are. A binary search would meet
/// those cache misses one after another.
inline void prefetch_leaf(const ObjectAccessor& accessor, ObjectId id) {
  prefetch_object(accessor.memory(), id, usual_leaf_bytes / 2);
}

inline ObjectId read_map_root(ObjectAccessor& accessor, ContainerRef map) {
  return accessor.read_as<ObjectId>(map.id, map.type->header);
}

}  // namespace shmtx::detail
