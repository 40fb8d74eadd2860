#include "runtime/containers/map_path.hpp"

#include <algorithm>
#include <shmtx/detail/map_range.hpp>

#include "runtime/containers/type_check.hpp"

namespace shmtx::detail {
namespace {

std::size_t end_of_node(const NodeView& node) { return node.count() - (node.is_leaf() ? 0 : 1); }

/// The leaf that a cursor last saw its key in, if the key is still in the same place.
std::optional<NodeView> hinted_leaf(ObjectAccessor& accessor, const MapCursor& cursor) {
  const Object<const std::byte> object = accessor.try_read(cursor.leaf);
  if (object.bytes == nullptr) return std::nullopt;
  const NodeView leaf{object};
  if (cursor.position >= leaf.count() ||
      leaf.compare(cursor.position, SearchKey{cursor.key}) != 0) {
    return std::nullopt;
  }
  return leaf;
}

void move_cursor(MapCursor& cursor, ObjectId id, const NodeView& leaf, std::size_t position) {
  cursor.leaf = id;
  cursor.position = position;
  leaf.copy_key(position, cursor.key);
  cursor.at_end = cursor.key < cursor.from || (cursor.to && cursor.key >= *cursor.to);
}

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

// A scan reads each leaf that it passes, and the one where it stops, so an insert into its range
// conflicts with it: there are no phantoms.
void map_step(MapCursor& cursor, bool ascending) {
  const View& view = view_of(cursor.view);
  ObjectAccessor& accessor =
      cursor.at_end ? enter_container(view, cursor.map) : Handles::accessor(view);
  if (const auto leaf = cursor.at_end ? std::nullopt : hinted_leaf(accessor, cursor)) {
    const std::size_t next = ascending ? cursor.position + 1 : cursor.position - 1;
    if (next < leaf->count()) return move_cursor(cursor, cursor.leaf, *leaf, next);
  }

  const std::string* start = &cursor.key;
  if (cursor.at_end) start = ascending ? &cursor.from : cursor.to ? &*cursor.to : nullptr;
  const SearchKey key{start != nullptr ? Raw{*start} : Raw{}};
  MapPath path{accessor, cursor.map, start != nullptr ? &key : nullptr};
  if (ascending && !cursor.at_end && path.value_of(key) != ObjectId::null) path.pass();
  cursor.at_end = !(ascending ? path.settle_forward() : path.step_back());
  if (!cursor.at_end) move_cursor(cursor, path.leaf().id, path.leaf().node, path.leaf().position);
}

Raw map_key(const MapCursor& cursor) {
  const ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (!cursor.at_end) return cursor.key;
  fail(Errc::misuse, "an iterator of keys in {} was read at its end",
       quote_path(accessor.memory().region()));
}

Raw map_value(const MapCursor& cursor) {
  ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  std::optional<Raw> value;
  if (!cursor.at_end) {
    const std::optional<NodeView> leaf = hinted_leaf(accessor, cursor);
    value = leaf ? read_element(accessor, cursor.map, leaf->target(cursor.position))
                 : map_get(**cursor.view, cursor.map, cursor.key);
  }
  if (value) return *value;
  fail(Errc::misuse, "an iterator of a Map in {} was read at its end, or after its key was erased",
       quote_path(accessor.memory().region()));
}

}  // namespace shmtx::detail
