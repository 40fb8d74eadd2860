// Scanning a map.
//
// A scan reads each leaf that it passes, and the one where it stops, so an insert into its range
// conflicts with it: there are no phantoms.
#include <shmtx/detail/map_range.hpp>

#include "runtime/containers/map_path.hpp"
#include "runtime/containers/type_check.hpp"

namespace shmtx::detail {
namespace {

/// The leaf that a cursor last saw its key in, if the key is still in the same place.
std::optional<NodeView> hinted_leaf(ObjectAccessor& accessor, const MapCursor& cursor) {
  if (!accessor.is_transaction()) return NodeView{cursor.leaf_bytes};
  const Object<const std::byte> object = accessor.try_read(cursor.leaf);
  if (object.bytes == nullptr) return std::nullopt;
  const NodeView leaf{object};
  if (cursor.position >= leaf.count() ||
      leaf.compare(cursor.position, SearchKey{cursor.key}) != 0) {
    return std::nullopt;
  }
  return leaf;
}

void move_cursor(MapCursor& cursor, const NodeView& leaf, std::size_t position, bool ascending) {
  cursor.position = position;
  leaf.copy_key(position, cursor.key);
  cursor.at_end = ascending ? cursor.to && cursor.key >= *cursor.to : cursor.key < cursor.from;
}

/// Takes the step by a search from the root.
[[gnu::noinline]] void seek(ObjectAccessor& accessor, MapCursor& cursor, bool ascending) {
  const std::string* start = &cursor.key;
  if (cursor.at_end) start = ascending ? &cursor.from : cursor.to ? &*cursor.to : nullptr;
  const SearchKey key{start != nullptr ? Raw{*start} : Raw{}};
  MapPath path{accessor, cursor.map, start != nullptr ? &key : nullptr};
  if (ascending && !cursor.at_end && path.value_of(key) != ObjectId::null) path.pass();
  cursor.at_end = !(ascending ? path.settle_forward() : path.step_back());
  if (cursor.at_end) return;
  const auto& [id, leaf, position] = path.leaf();
  cursor.leaf = id;
  cursor.leaf_bytes = leaf.bytes();
  cursor.lookahead = {.ascending = ascending, .next_leaf = path.neighbour_of_leaf(ascending)};
  prefetch_entry(accessor.memory(), cursor.lookahead.next_leaf);
  leaf.prefetch_tails();
  move_cursor(cursor, leaf, position, ascending);
}

[[gnu::noinline]] Raw look_up_value(const ObjectAccessor& accessor, const MapCursor& cursor) {
  if (!cursor.at_end) {
    if (const std::optional<Raw> value = map_get(**cursor.view, cursor.map, cursor.key))
      return *value;
  }
  fail(Errc::misuse, "an iterator of a Map in {} was read at its end, or after its key was erased",
       quote_path(accessor.memory().region()));
}

/// Brings the next leaf nearer, with some steps for each cache miss on the way to it.
void approach_next_leaf(const ObjectAccessor& accessor, MapCursor::Lookahead& lookahead) {
  ++lookahead.steps_in_leaf;
  if (lookahead.steps_in_leaf == 1) {
    prefetch_object(accessor.memory(), lookahead.next_leaf, usual_leaf_bytes);
  } else if (lookahead.steps_in_leaf == 4) {
    const Object<const std::byte> next = accessor.peek().try_read(lookahead.next_leaf);
    if (next.bytes != nullptr && next.type.matches(map_node_type) &&
        NodeView{next}.is_well_formed())
      lookahead.next_leaf_bytes = NodeView{next}.bytes();
  }
}

/// The value so many steps ahead of the cursor, or null if that is not at hand.
ObjectId value_ahead(const MapCursor& cursor, const NodeView& leaf, std::size_t steps) {
  const bool ascending = cursor.lookahead.ascending;
  const std::size_t left = ascending ? leaf.count() - cursor.position : cursor.position + 1;
  if (steps < left)
    return leaf.target(ascending ? cursor.position + steps : cursor.position - steps);
  if (cursor.lookahead.next_leaf_bytes.empty()) return ObjectId::null;
  const NodeView next{cursor.lookahead.next_leaf_bytes};
  steps -= left;
  if (steps >= next.count()) return ObjectId::null;
  return next.target(ascending ? steps : next.count() - 1 - steps);
}

/// A value is two cache misses away, one on its entry and one on its version. So entries are asked
/// for well ahead of the cursor, and versions half as far.
void prefetch_values(const Memory& memory, const MapCursor& cursor, const NodeView& leaf) {
  constexpr std::size_t distance = 6;
  if (cursor.lookahead.steps_in_leaf == 0) {
    for (std::size_t steps = 0; steps < 2 * distance; ++steps)
      prefetch_entry(memory, value_ahead(cursor, leaf, steps));
    for (std::size_t steps = 0; steps < distance; ++steps)
      prefetch_object(memory, value_ahead(cursor, leaf, steps));
  }
  prefetch_entry(memory, value_ahead(cursor, leaf, 2 * distance));
  prefetch_object(memory, value_ahead(cursor, leaf, distance));
}

}  // namespace

[[gnu::flatten]] void map_step(MapCursor& cursor, bool ascending) {
  const View& view = view_of(cursor.view);
  if (cursor.at_end) return seek(enter_container(view, cursor.map), cursor, ascending);
  ObjectAccessor& accessor = Handles::accessor(view);
  const std::optional<NodeView> leaf = hinted_leaf(accessor, cursor);
  const std::size_t next = ascending ? cursor.position + 1 : cursor.position - 1;
  if (!leaf || next >= leaf->count()) return seek(accessor, cursor, ascending);
  approach_next_leaf(accessor, cursor.lookahead);
  move_cursor(cursor, *leaf, next, ascending);
}

Raw map_key(const MapCursor& cursor) {
  const ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (!cursor.at_end) return cursor.key;
  fail(Errc::misuse, "an iterator of keys in {} was read at its end",
       quote_path(accessor.memory().region()));
}

[[gnu::flatten]] Raw map_value(const MapCursor& cursor) {
  ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (!cursor.at_end) {
    if (const std::optional<NodeView> leaf = hinted_leaf(accessor, cursor)) {
      prefetch_values(accessor.memory(), cursor, *leaf);
      return read_element(accessor, cursor.map, leaf->target(cursor.position));
    }
  }
  return look_up_value(accessor, cursor);
}

}  // namespace shmtx::detail
