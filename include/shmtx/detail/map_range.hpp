// The untyped side of `Map` and `Set`, and their ranges.
#pragma once

#include <iterator>
#include <optional>
#include <ranges>
#include <span>
#include <string>
#include <utility>

#include <shmtx/detail/element.hpp>

namespace shmtx::detail {

std::optional<Raw> map_get(const View& view, ContainerRef map, Raw key);
void map_put(Transaction& tx, ContainerRef map, Raw key, Raw value);
bool map_insert(Transaction& tx, ContainerRef map, Raw key, Raw value);
bool map_erase(Transaction& tx, ContainerRef map, Raw key);
std::size_t map_erase_range(Transaction& tx, ContainerRef map, Raw from, Raw to);
std::size_t map_size(const View& view, ContainerRef map);
void map_destroy(Transaction& tx, ContainerRef map);

/// A value that is about to be changed. Its id saves `map_replace` a second search.
struct OpenValue {
  ObjectId id;
  Raw bytes;
};
std::optional<OpenValue> map_open(Transaction& tx, ContainerRef map, Raw key);
void map_replace(Transaction& tx, ContainerRef map, Raw key, ObjectId id, Raw value);

/// A key in a range of a map, or the range's end, which lies both after its last and before its
/// first.
struct MapCursor {
  Tether view;
  ContainerRef map{};
  std::string from;
  std::optional<std::string> to;

  bool at_end = true;
  std::string key;
  /// Where the key was last seen. Only a hint, since the map may change.
  ObjectId leaf = ObjectId::null;
  std::size_t position = 0;
  /// That leaf's bytes. Only a snapshot may use them, since there they never change.
  std::span<const std::byte> leaf_bytes{};

  /// What is only for prefetching.
  struct Lookahead {
    bool ascending = true;
    std::size_t steps_in_leaf = 0;
    ObjectId next_leaf = ObjectId::null;
    std::span<const std::byte> next_leaf_bytes{};  ///< As of the snapshot.
  } lookahead{};
};

void map_step(MapCursor& cursor, bool ascending);
Raw map_key(const MapCursor& cursor);
Raw map_value(const MapCursor& cursor);

/// A stored value that is not copied.
template <class V>
using Peeked = std::conditional_t<std::is_same_v<V, std::string>, std::string_view, const V*>;

/// With `V` void, it gives the keys alone. With `Peeks`, `V` is a `Peeked` value.
template <class K, class V, bool Peeks = false>
class MapIterator {
 public:
  using value_type = std::conditional_t<std::is_void_v<V>, K, std::pair<K, V>>;
  using reference = value_type;
  using pointer = void;
  using difference_type = std::ptrdiff_t;
  using iterator_category = std::input_iterator_tag;
  using iterator_concept = std::bidirectional_iterator_tag;

  MapIterator() = default;
  MapIterator(MapCursor cursor, bool ascending)
      : cursor_(std::move(cursor)), ascending_(ascending) {}

  value_type operator*() const {
    if constexpr (std::is_void_v<V>) {
      return Key<K>::decode(map_key(cursor_));
    } else {
      const Raw value = map_value(cursor_);
      if constexpr (!Peeks) {
        return {Key<K>::decode(cursor_.key), decode_element<V>(**cursor_.view, cursor_.map, value)};
      } else if constexpr (std::is_pointer_v<V>) {
        return {Key<K>::decode(cursor_.key), reinterpret_cast<V>(value.data())};
      } else {
        return {Key<K>::decode(cursor_.key), value};
      }
    }
  }

  MapIterator& operator++() {
    map_step(cursor_, ascending_);
    return *this;
  }

  MapIterator& operator--() {
    map_step(cursor_, !ascending_);
    return *this;
  }

  MapIterator operator++(int) { return std::exchange(*this, ++MapIterator{*this}); }
  MapIterator operator--(int) { return std::exchange(*this, --MapIterator{*this}); }

  friend bool operator==(const MapIterator& a, const MapIterator& b) {
    return a.cursor_.at_end == b.cursor_.at_end &&
           (a.cursor_.at_end || a.cursor_.key == b.cursor_.key);
  }

 private:
  MapCursor cursor_;
  bool ascending_ = true;
};

template <class K, class V, bool Peeks = false>
class MapRange : public std::ranges::view_interface<MapRange<K, V, Peeks>> {
 public:
  MapRange() = default;
  MapRange(MapCursor end, bool ascending) : end_(std::move(end)), ascending_(ascending) {}

  MapIterator<K, V, Peeks> begin() const {
    MapIterator<K, V, Peeks> first = end();
    ++first;
    return first;
  }
  MapIterator<K, V, Peeks> end() const { return {end_, ascending_}; }

  /// The same entries, the other way round.
  MapRange reversed() const { return {end_, !ascending_}; }

  /// Their keys. This touches no value, and so does not conflict with overwrites.
  MapRange<K, void> keys() const { return {end_, ascending_}; }

  /// The same entries with their values not copied: a `std::string_view` for a string, and
  /// otherwise a `const V*`. Each is valid as long as one from `Map::peek`.
  auto peek() const
    requires(!Peeks && !std::is_void_v<V> && !Record<V>)
  {
    return MapRange<K, Peeked<V>, true>{end_, ascending_};
  }

 private:
  MapCursor end_;
  bool ascending_ = true;
};

template <class K, class V, bool Peeks>
inline constexpr bool borrows_a_view<MapRange<K, V, Peeks>> = true;

/// What `Map` and `Set` have in common. A `Set` has `V` void.
template <class Derived, class K, class V>
class Ordered : public Container<Derived> {
  using KeyArgument = typename Key<K>::Argument;

 public:
  /// A bidirectional `std::ranges` view: of `std::pair<K, V>` for a `Map`, and of `K` for a `Set`.
  /// `reversed()` runs it backwards, `keys()` leaves out the values, and `peek()` does not copy
  /// them. Using it after the `View` that it came from has ended is `misuse`.
  ///
  /// The container may change during a scan: each step goes to the key that then follows the
  /// current one. Reading the value of an entry that has been erased is `misuse`.
  using Range = MapRange<K, V>;

  bool contains(const View& view, KeyArgument key) const {
    return map_get(view, this->ref(), Key<K>{key}.bytes()).has_value();
  }

  /// Returns whether the key was there.
  bool erase(Transaction& tx, KeyArgument key) const {
    return map_erase(tx, this->ref(), Key<K>{key}.bytes());
  }

  /// Erases the keys from `from` up to, but not including, `to`. Returns how many there were.
  std::size_t erase(Transaction& tx, KeyArgument from, KeyArgument to) const {
    return map_erase_range(tx, this->ref(), Key<K>{from}.bytes(), Key<K>{to}.bytes());
  }

  /// The keys from `from` up to, but not including, `to`.
  Range range(const View& view, KeyArgument from, KeyArgument to) const {
    return between(view, Key<K>{from}.bytes(), std::string{Key<K>{to}.bytes()});
  }

  /// The keys from `from` on.
  Range range(const View& view, KeyArgument from) const {
    return between(view, Key<K>{from}.bytes(), {});
  }

  Range all(const View& view) const { return between(view, {}, {}); }

  /// The string keys that start with this text, or the tuple keys that start with these whole
  /// parts.
  template <class... Parts>
  Range prefix(const View& view, const Parts&... parts) const {
    const std::string from = key_prefix<K>(parts...);
    return between(view, from, key_after_prefix(from));
  }

  /// Visits every node, one for each few dozen keys: a counter would make all inserts conflict.
  std::size_t size(const View& view) const { return map_size(view, this->ref()); }

  /// Frees the container, its entries and its name, but not what they refer to.
  void destroy(Transaction& tx) const { map_destroy(tx, this->ref()); }

 private:
  friend Derived;

  Ordered() = default;

  Range between(const View& view, Raw from, std::optional<std::string> to) const {
    return {{tether_to(view), this->ref(), std::string{from}, std::move(to), true, {}}, true};
  }
};

}  // namespace shmtx::detail

template <class K, class V, bool Peeks>
inline constexpr bool std::ranges::enable_borrowed_range<shmtx::detail::MapRange<K, V, Peeks>> =
    true;
