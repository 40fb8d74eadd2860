// Finding, adding and removing a map's keys.
//
// Each value is an object of its own, which belongs to one key for life. So a key that the snapshot
// has can be looked up without a record of the nodes on the way: if its value still exists, so does
// the key. That is why writers of different keys do not conflict.
#include <shmtx/detail/map_range.hpp>

#include "runtime/containers/map_path.hpp"
#include "runtime/containers/type_check.hpp"

namespace shmtx::detail {
namespace {

SearchKey checked_key(Raw key) {
  if (key.size() > limits::key_bytes) {
    fail(Errc::limit_exceeded, "the key {}... has {} bytes, and the limit is {}; shorten it",
         quote(key.substr(0, 32)), key.size(), limits::key_bytes);
  }
  return SearchKey{key};
}

/// Keys that count up were probably added in that order, and then so do their values' indexes.
/// Fetching the value on that guess overlaps its cache misses with the one on its slot.
void prefetch_counted_value(const Memory& memory, const NodeView& leaf, std::uint64_t position) {
  const auto guess = static_cast<ObjectIndex>(raw(leaf.target(0)) + position);
  prefetch_object(memory, object_id(guess, 0));
}

ObjectId find_value(ObjectAccessor& accessor, ObjectId root, const SearchKey& key) {
  if (root == ObjectId::null) return ObjectId::null;
  NodeView node = read_map_node(accessor, root);
  HeadRange range;
  while (!node.is_leaf()) {
    const std::size_t position = node.search(key, range);
    range = node.range_under(position);
    if (node.height() == 1 && key.size() > head_bytes)
      prefetch_leaf(accessor, node.target(position));
    node = read_map_child(accessor, node, position);
  }
  if (node.has_hints()) {
    // The value's cache misses overlap the one on its key's tail.
    const std::size_t guess = node.search_hints(key);
    if (node.matches_hint(guess, key)) {
      prefetch_object(accessor.memory(), node.target(guess));
      if (node.compare(guess, key) == 0) return node.target(guess);
    }
  } else if (range.high - range.low == node.count()) {
    prefetch_counted_value(accessor.memory(), node, key.head - range.low);
  }
  return node.value_at(node.search(key, range), key);
}

/// The key's value as of the snapshot, which may have gone since.
[[gnu::flatten]] ObjectId peek_value(const ObjectAccessor& accessor, ContainerRef map,
                                     const SearchKey& key) {
  ObjectAccessor committed = accessor.peek();
  const auto [header, type] = committed.try_read(map.id);
  if (header == nullptr || !type.matches(map.type->header)) return ObjectId::null;
  return find_value(committed, load<ObjectId>(header), key);
}

/// Changes to the shape of the tree, from a path's leaf upwards.
class TreeEditor {
 public:
  TreeEditor(ObjectAccessor& accessor, ContainerRef map, const MapPath& path)
      : accessor_(accessor), map_(map), path_(path) {}

  NodeWriter write(ObjectId id) { return NodeWriter{accessor_.write(id, map_node_type)}; }

  void insert(NodeItem item) {
    if (path_.depth() == 0) return set_root(create(0, {&item, 1}, small_root_bytes({&item, 1})));
    const bool appending = path_.is_past_the_last();
    for (std::size_t level = path_.depth(); level-- > 0;) {
      const auto& [id, node, position] = path_[level];
      const std::uint16_t height = node.height();
      const std::size_t at = position + (height > 0 ? 1 : 0);
      if (const SearchKey key{item.key}; node.has_room(key)) {
        return write(id).insert(at, key, item.target);
      }
      std::vector<NodeItem> items = node.items();
      items.insert(items.begin() + static_cast<std::ptrdiff_t>(at), item);
      const std::size_t needed = node_bytes_for(items);
      if (needed <= node_capacity(height, node.size_bytes()))
        return write(id).assign(height, items);
      if (level == 0 && node.size_bytes() < usual_bytes(height, items)) {
        destroy_part(accessor_, id);
        return set_root(create(height, items, small_root_bytes(items)));
      }

      // Keys that arrive in order leave full nodes behind them.
      const std::size_t kept =
          count_within(items, std::min(node.size_bytes(), appending ? needed - 1 : needed / 2));
      const auto moved = std::span{items}.subspan(kept);
      const std::size_t size = usual_bytes(height, moved);
      const bool fits = node_bytes_for(moved) <= node_capacity(height, size);
      write(id).assign(height, std::span{items}.first(kept));
      item = {height == 0 ? shortest_separator(items[kept - 1].key, moved[0].key) : moved[0].key,
              create(height, moved, fits ? size : full_node_bytes)};
    }
    const std::array halves{NodeItem{{}, path_[0].id}, std::move(item)};
    set_root(create(path_[0].node.height() + 1, halves, full_node_bytes));
  }

  void remove() {
    std::optional<std::size_t> position = path_.leaf().position;
    for (std::size_t level = path_.depth(); position && level-- > 0;) {
      NodeWriter node = write(path_[level].id);
      node.remove(*position);
      position = level > 0 ? absorb(level, node) : std::nullopt;
      if (level == 0) shrink_root(path_[0].id);
    }
  }

 private:
  /// The size for a node that is to have these items and room for more.
  static std::size_t usual_bytes(std::size_t height, std::span<const NodeItem> items) {
    constexpr std::size_t longest_usual_key = 128;
    const auto is_usual = [](const NodeItem& item) { return item.key.size() <= longest_usual_key; };
    const bool usual = height == 0 && std::ranges::all_of(items, is_usual);
    return usual ? usual_leaf_bytes : full_node_bytes;
  }

  static std::size_t small_root_bytes(std::span<const NodeItem> items) {
    return std::min(std::bit_ceil(2 * (node_bytes_for(items) + sizeof(Version))) - sizeof(Version),
                    usual_bytes(0, items));
  }

  ObjectId create(int height, std::span<const NodeItem> items, std::size_t size) {
    const auto [id, bytes] = accessor_.create(map_node_type, size);
    NodeWriter{{bytes, TypeTag{map_node_type, size}}}.assign(static_cast<std::uint16_t>(height),
                                                             items);
    return id;
  }

  void set_root(ObjectId root) { accessor_.write_as<ObjectId>(map_.id, map_.type->header) = root; }

  /// Does away with a node that is empty, or that is sparse and fits in with a neighbour. Returns
  /// the slot that its parent then has to lose.
  std::optional<std::size_t> absorb(std::size_t level, const NodeView& node) {
    const MapPath::Step& parent = path_[level - 1];
    if (node.count() == 0) {
      destroy_part(accessor_, path_[level].id);
      return parent.position;
    }
    if (node.needed_bytes() > node.size_bytes() / 3) return std::nullopt;
    for (const std::size_t right : {parent.position, parent.position + 1}) {
      if (right > 0 && right < parent.node.count() && merge(parent.node, right)) return right;
    }
    return std::nullopt;
  }

  bool merge(const NodeView& parent, std::size_t right) {
    const NodeView first = read_map_child(accessor_, parent, right - 1);
    const NodeView second = read_map_child(accessor_, parent, right);
    if (first.needed_bytes() + second.needed_bytes() > first.size_bytes() * 7 / 8) return false;
    std::vector<NodeItem> items = first.items();
    std::ranges::move(second.items(), std::back_inserter(items));
    if (!first.is_leaf()) parent.copy_key(right, items[first.count()].key);
    if (node_bytes_for(items) > first.size_bytes()) return false;
    write(parent.target(right - 1)).assign(first.height(), items);
    destroy_part(accessor_, parent.target(right));
    return true;
  }

  void shrink_root(ObjectId id) {
    NodeView root{accessor_.read(id, map_node_type)};
    while (root.count() == 0 || (root.count() == 1 && !root.is_leaf())) {
      destroy_part(accessor_, id);
      id = root.count() == 0 ? ObjectId::null : root.target(0);
      set_root(id);
      if (id == ObjectId::null) return;
      root = read_map_node(accessor_, id);
    }
  }

  ObjectAccessor& accessor_;
  ContainerRef map_;
  const MapPath& path_;
};

/// Gives the key at the end of `path` a new object as its value, in place of any that it has.
void store_new_value(ObjectAccessor& accessor, ContainerRef map, const MapPath& path, Raw key_bytes,
                     Raw value) {
  const SearchKey key{key_bytes};
  const ObjectId old = path.value_of(key);
  TreeEditor editor{accessor, map, path};
  const auto create_value = [&] { return create_element(accessor, map.type->element, value); };
  if (old == ObjectId::null && path.depth() > 0 && path.leaf().node.has_room(key)) {
    // Nothing changes until all that can fail has succeeded.
    NodeWriter leaf = editor.write(path.leaf().id);
    return leaf.insert(path.leaf().position, key, create_value());
  }
  accessor.all_or_nothing([&] {
    if (old == ObjectId::null) return editor.insert({std::string{key_bytes}, create_value()});
    editor.write(path.leaf().id).set_target(path.leaf().position, create_value());
    destroy_part(accessor, old);
  });
}

/// Calls `visit(id, node)` for each node of a subtree, children first.
template <class Visit>
void for_each_map_node(ObjectAccessor& accessor, ObjectId id, const NodeView& node, Visit visit) {
  for (std::size_t i = 0; !node.is_leaf() && i < node.count(); ++i) {
    for_each_map_node(accessor, node.target(i), read_map_child(accessor, node, i), visit);
  }
  visit(id, node);
}

template <class Visit>
void for_each_map_node(ObjectAccessor& accessor, ObjectId root, Visit visit) {
  if (root != ObjectId::null)
    for_each_map_node(accessor, root, read_map_node(accessor, root), visit);
}

}  // namespace

// Inlined into one piece, the cache misses of neighbouring lookups can overlap.
[[gnu::flatten]] std::optional<Raw> map_get(const View& view, ContainerRef map, Raw key_bytes) {
  ObjectAccessor& accessor = enter_container(view, map);
  const SearchKey key = checked_key(key_bytes);
  if (accessor.is_transaction()) {
    if (const auto value = try_read_element(accessor, map, peek_value(accessor, map, key)))
      return value;
  }
  return try_read_element(accessor, map, find_value(accessor, read_map_root(accessor, map), key));
}

void map_put(Transaction& tx, ContainerRef map, Raw key_bytes, Raw value) {
  ObjectAccessor& accessor = enter_container(tx, map, Intent::store);
  const SearchKey key = checked_key(key_bytes);
  if (overwrite_element(accessor, peek_value(accessor, map, key), value)) return;
  const MapPath path{accessor, map, &key};
  if (!overwrite_element(accessor, path.value_of(key), value)) {
    store_new_value(accessor, map, path, key_bytes, value);
  }
}

bool map_insert(Transaction& tx, ContainerRef map, Raw key_bytes, Raw value) {
  ObjectAccessor& accessor = enter_container(tx, map, Intent::store);
  accessor.memory().check_writable();
  const SearchKey key = checked_key(key_bytes);
  if (accessor.try_read(peek_value(accessor, map, key)).bytes != nullptr) return false;
  const MapPath path{accessor, map, &key};
  if (path.value_of(key) != ObjectId::null) return false;
  store_new_value(accessor, map, path, key_bytes, value);
  return true;
}

// The value is opened for writing before it is read, so that two updates under locks queue up and
// do not deadlock.
std::optional<OpenValue> map_open(Transaction& tx, ContainerRef map, Raw key_bytes) {
  ObjectAccessor& accessor = enter_container(tx, map, Intent::store);
  const SearchKey key = checked_key(key_bytes);
  ObjectId id = peek_value(accessor, map, key);
  if (accessor.try_open_for_writing(id) == nullptr) {
    id = find_value(accessor, read_map_root(accessor, map), key);
    if (accessor.try_open_for_writing(id) == nullptr) return std::nullopt;
  }
  return OpenValue{id, read_element(accessor, map, id)};
}

void map_replace(Transaction& tx, ContainerRef map, Raw key, ObjectId id, Raw value) {
  if (overwrite_element(Handles::accessor(tx), id, value)) return;
  // The caller's function may have erased the key, which then stays erased.
  if (map_get(tx, map, key)) map_put(tx, map, key, value);
}

std::size_t map_erase_range(Transaction& tx, ContainerRef map, Raw from, Raw to) {
  std::size_t count = 0;
  MapCursor cursor{tether_to(tx), map, std::string{from}, std::string{to}, true, {}};
  enter_container(tx, map).all_or_nothing([&] {
    for (map_step(cursor, true); !cursor.at_end; map_step(cursor, true), ++count) {
      map_erase(tx, map, cursor.key);
    }
  });
  return count;
}

bool map_erase(Transaction& tx, ContainerRef map, Raw key_bytes) {
  ObjectAccessor& accessor = enter_container(tx, map);
  const SearchKey key = checked_key(key_bytes);
  const MapPath path{accessor, map, &key};
  const ObjectId value = path.value_of(key);
  if (value == ObjectId::null) return false;
  accessor.all_or_nothing([&] {
    TreeEditor{accessor, map, path}.remove();
    destroy_part(accessor, value);
  });
  return true;
}

std::size_t map_size(const View& view, ContainerRef map) {
  ObjectAccessor& accessor = enter_container(view, map);
  std::size_t size = 0;
  for_each_map_node(accessor, read_map_root(accessor, map), [&](ObjectId, const NodeView& node) {
    if (node.is_leaf()) size += node.count();
  });
  return size;
}

void map_destroy(Transaction& tx, ContainerRef map) {
  ObjectAccessor& accessor = enter_container(tx, map);
  accessor.all_or_nothing([&] {
    for_each_map_node(accessor, read_map_root(accessor, map),
                      [&](ObjectId id, const NodeView& node) {
                        for (std::size_t i = 0; node.is_leaf() && i < node.count(); ++i)
                          destroy_part(accessor, node.target(i));
                        destroy_part(accessor, id);
                      });
    destroy_header(accessor, map);
  });
}

}  // namespace shmtx::detail
