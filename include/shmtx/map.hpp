#pragma once

#include <shmtx/detail/map_range.hpp>

namespace shmtx {

/// A handle to an ordered map. Objects and containers can hold it. Keys are integers, or
/// `std::string`s of any bytes up to `limits::key_bytes`, which sort as unsigned bytes. Values are
/// trivially copyable or `std::string`s.
///
/// Overwriting or reading a key that is there conflicts only with changes to that key. Inserts and
/// erases also conflict with those of close neighbours, and with scans that pass them.
template <class K, class V>
class Map : public detail::Container<Map<K, V>> {
  using Key = detail::Key<K>;
  using KeyArgument = typename Key::Argument;
  using Element = detail::Element<V>;

 public:
  /// A bidirectional `std::ranges` view of `std::pair<K, V>`, valid as long as the `View` that it
  /// came from. `reversed()` runs it backwards. The map may change during a scan: each step goes to
  /// the key that then follows the current one. Reading an entry that has been erased is `misuse`.
  using Range = detail::MapRange<K, V>;

  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Map() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Map>::root;
  using detail::Container<Map>::create;
  using detail::Container<Map>::find;

  std::optional<V> get(const View& view, KeyArgument key) const {
    return detail::decode_if_present<V>(detail::map_get(view, this->ref(), Key{key}.bytes()));
  }

  bool contains(const View& view, KeyArgument key) const {
    return detail::map_get(view, this->ref(), Key{key}.bytes()).has_value();
  }

  /// Inserts or overwrites.
  void put(Transaction& tx, KeyArgument key, typename Element::Argument value) const {
    detail::map_put(tx, this->ref(), Key{key}.bytes(), Element::encode(value));
  }

  /// Returns whether the key was there.
  bool erase(Transaction& tx, KeyArgument key) const {
    return detail::map_erase(tx, this->ref(), Key{key}.bytes());
  }

  /// The keys from `from` up to, but not including, `to`.
  Range range(const View& view, KeyArgument from, KeyArgument to) const {
    return between(view, Key{from}.bytes(), std::string{Key{to}.bytes()});
  }

  /// The keys from `from` on.
  Range range(const View& view, KeyArgument from) const {
    return between(view, Key{from}.bytes(), {});
  }

  Range all(const View& view) const { return between(view, {}, {}); }

  /// Visits every node, one for each hundred keys or so: a counter would make all inserts conflict.
  std::size_t size(const View& view) const { return detail::map_size(view, this->ref()); }

  /// Frees the map, its entries and its name, but not what the values refer to.
  void destroy(Transaction& tx) const { detail::map_destroy(tx, this->ref()); }

 private:
  friend class detail::Container<Map>;

  static const detail::ContainerType& type() {
    static constexpr auto value =
        detail::container_type("Map", 8, Element::type(), detail::Element<K>::type());
    return value;
  }

  Range between(const View& view, detail::Raw from, std::optional<std::string> to) const {
    return {{&view, this->ref(), std::string{from}, std::move(to), true, {}}, true};
  }
};

template <class K, class V>
inline constexpr detail::Kind detail::kind_of<Map<K, V>> = detail::Kind::container;

}  // namespace shmtx
