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
  if (!accessor.is_transaction()) return NodeView{cursor.leaf_bytes, cursor.leaf_size};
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
  cursor.ascending = ascending;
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
  cursor.leaf_size = leaf.size_bytes();
  cursor.is_new_to_leaf = true;
  leaf.prefetch(leaf.size_bytes() - leaf.tail_bytes(), leaf.size_bytes());
  move_cursor(cursor, leaf, position, ascending);
}

/// A value is two cache misses away, one on its entry and one on its version. So entries are asked
/// for well ahead of the cursor, and versions half as far.
void prefetch_values(const Memory& memory, const MapCursor& cursor, const NodeView& leaf) {
  constexpr std::size_t distance = 8;
  const auto ahead = [&](std::size_t steps) {
    const std::size_t i = cursor.ascending ? cursor.position + steps : cursor.position - steps;
    return i < leaf.count() ? leaf.target(i) : ObjectId::null;
  };
  const auto fetch_entry = [&](ObjectId id) {
    if (is_in_table(memory.header(), index_of(id))) __builtin_prefetch(&memory.entry(index_of(id)));
  };
  if (cursor.is_new_to_leaf) {
    for (std::size_t steps = 0; steps < 2 * distance; ++steps) fetch_entry(ahead(steps));
    for (std::size_t steps = 0; steps < distance; ++steps) prefetch_object(memory, ahead(steps));
  }
  fetch_entry(ahead(2 * distance));
  prefetch_object(memory, ahead(distance));
}

}  // namespace

[[gnu::flatten]] void map_step(MapCursor& cursor, bool ascending) {
  const View& view = view_of(cursor.view);
  if (cursor.at_end) return seek(enter_container(view, cursor.map), cursor, ascending);
  ObjectAccessor& accessor = Handles::accessor(view);
  const std::optional<NodeView> leaf = hinted_leaf(accessor, cursor);
  const std::size_t next = ascending ? cursor.position + 1 : cursor.position - 1;
  if (!leaf || next >= leaf->count()) return seek(accessor, cursor, ascending);
  cursor.is_new_to_leaf = false;
  move_cursor(cursor, *leaf, next, ascending);
}

Raw map_key(const MapCursor& cursor) {
  const ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (!cursor.at_end) return cursor.key;
  fail(Errc::misuse, "an iterator of keys in {} was read at its end",
       quote_path(accessor.memory().region()));
}

Raw map_value(const MapCursor& cursor) {
  ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (!cursor.at_end) {
    if (const std::optional<NodeView> leaf = hinted_leaf(accessor, cursor)) {
      prefetch_values(accessor.memory(), cursor, *leaf);
      return read_element(accessor, cursor.map, leaf->target(cursor.position));
    }
    if (const std::optional<Raw> value = map_get(**cursor.view, cursor.map, cursor.key))
      return *value;
  }
  fail(Errc::misuse, "an iterator of a Map in {} was read at its end, or after its key was erased",
       quote_path(accessor.memory().region()));
}

}  // namespace shmtx::detail
