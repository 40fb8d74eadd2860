#include "runtime/containers/map_path.hpp"

#include <algorithm>

namespace shmtx::detail {
namespace {

std::size_t end_of_node(const NodeView& node) { return node.count() - (node.is_leaf() ? 0 : 1); }

}  // namespace

MapPath::MapPath(ObjectAccessor& accessor, ContainerRef map, const SearchKey* key)
    : accessor_(accessor) {
  const ObjectId root = read_map_root(accessor, map);
  if (root == ObjectId::null) return;
  descend(root, [&](const NodeView& node) {
    return key != nullptr ? node.search(*key) : end_of_node(node);
  });
}

void MapPath::descend(ObjectId id, FunctionRef<std::size_t(const NodeView&)> choose) {
  for (;;) {
    const NodeView node = depth_ == 0 ? read_map_node(accessor_, id)
                                      : read_map_child(accessor_, leaf().node, leaf().position);
    const Step& step = steps_.at(depth_++) = {id, node, choose(node)};
    if (node.is_leaf()) return;
    id = node.target(step.position);
    if (node.height() == 1) prefetch_leaf(accessor_, id);
  }
}

ObjectId MapPath::value_of(const SearchKey& key) const {
  return depth_ > 0 ? leaf().node.value_at(leaf().position, key) : ObjectId::null;
}

bool MapPath::settle_forward() {
  while (depth_ > 0 && leaf().position >= leaf().node.count()) {
    if (--depth_ > 0) pass();
  }
  if (depth_ > 0 && !leaf().node.is_leaf()) {
    descend(leaf().node.target(leaf().position), [](const NodeView&) { return std::size_t{0}; });
  }
  return depth_ > 0;
}

bool MapPath::step_back() {
  while (depth_ > 0 && leaf().position == 0) --depth_;
  if (depth_ == 0) return false;
  --steps_[depth_ - 1].position;
  if (!leaf().node.is_leaf()) {
    descend(leaf().node.target(leaf().position),
            [](const NodeView& node) { return node.count() - 1; });
  }
  return true;
}

bool MapPath::is_past_the_last() const {
  return std::ranges::all_of(std::span{steps_}.first(depth_), [](const Step& step) {
    return step.position == end_of_node(step.node);
  });
}

ObjectId MapPath::neighbour_of_leaf(bool after) const {
  if (depth_ < 2) return ObjectId::null;
  const Step& parent = steps_[depth_ - 2];
  const std::size_t position = after ? parent.position + 1 : parent.position - 1;
  return position < parent.node.count() ? parent.node.target(position) : ObjectId::null;
}

}  // namespace shmtx::detail
