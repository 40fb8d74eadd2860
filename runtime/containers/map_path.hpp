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
  MapPath(Frame& frame, ContainerRef map, const SearchKey* key);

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

 private:
  /// Each level at least doubles the number of inserts that it takes to get there.
  static constexpr std::size_t most_levels = 64;

  void descend(ObjectId id, FunctionRef<std::size_t(const NodeView&)> choose);

  Frame& frame_;
  std::size_t depth_ = 0;
  union {
    std::array<Step, most_levels> steps_;  ///< Those past `depth_` are not initialised.
  };
};

inline NodeView read_map_node(Frame& frame, ObjectId id) {
  return NodeView{frame.read(id, map_node_type)};
}

inline ObjectId read_map_root(Frame& frame, ContainerRef map) {
  return frame.read_as<ObjectId>(map.id, map.type->header);
}

}  // namespace shmtx::detail
