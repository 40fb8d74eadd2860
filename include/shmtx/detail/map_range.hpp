// The untyped side of `Map`, its keys and its ranges.
#pragma once

#include <concepts>
#include <iterator>
#include <ranges>
#include <utility>

#include <shmtx/detail/container.hpp>

namespace shmtx::detail {

std::optional<Raw> map_get(const View& view, ContainerRef map, Raw key);
void map_put(Transaction& tx, ContainerRef map, Raw key, Raw value);
bool map_erase(Transaction& tx, ContainerRef map, Raw key);
std::size_t map_size(const View& view, ContainerRef map);
void map_destroy(Transaction& tx, ContainerRef map);

/// A key in a range of a map, or the range's end, which lies both after its last and before its
/// first.
struct MapCursor {
  const View* view = nullptr;
  ContainerRef map{};
  std::string from;
  std::optional<std::string> to;

  bool at_end = true;
  std::string key;

  /// Where the key was last seen. Only a hint, since the map may change.
  ObjectId leaf = ObjectId::null;
  std::size_t position = 0;
};

void map_step(MapCursor& cursor, bool ascending);
Raw map_value(const MapCursor& cursor);

/// Turns keys into bytes that sort as the keys do.
template <class K>
struct Key {
  static_assert(std::integral<K> && sizeof(K) <= 8, "a Map's key is an integer or a std::string");
  using Argument = K;

  static constexpr std::uint64_t sign = counts_as_signed<K> ? std::uint64_t{1} << 63 : 0;

  explicit Key(K key) : stored_(__builtin_bswap64(widen(key) ^ sign)) {}
  Raw bytes() const { return Element<std::uint64_t>::encode(stored_); }

  static K decode(Raw bytes) {
    std::uint64_t stored = 0;
    std::memcpy(&stored, bytes.data(), sizeof stored);
    return static_cast<K>(__builtin_bswap64(stored) ^ sign);
  }

 private:
  static std::uint64_t widen(K key) {
    if constexpr (counts_as_signed<K>) {
      return static_cast<std::uint64_t>(std::int64_t{static_cast<std::make_signed_t<K>>(key)});
    } else {
      return key;
    }
  }

  std::uint64_t stored_;
};

template <>
struct Key<std::string> {
  using Argument = std::string_view;

  explicit Key(std::string_view key) : key_(key) {}
  Raw bytes() const { return key_; }
  static std::string decode(Raw bytes) { return std::string{bytes}; }

 private:
  Raw key_;
};

template <class K, class V>
class MapIterator {
 public:
  using value_type = std::pair<K, V>;
  using reference = value_type;
  using pointer = void;
  using difference_type = std::ptrdiff_t;
  using iterator_category = std::input_iterator_tag;
  using iterator_concept = std::bidirectional_iterator_tag;

  MapIterator() = default;
  MapIterator(MapCursor cursor, bool ascending)
      : cursor_(std::move(cursor)), ascending_(ascending) {}

  value_type operator*() const {
    const Raw value = map_value(cursor_);
    return {Key<K>::decode(cursor_.key), Element<V>::decode(value)};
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

template <class K, class V>
class MapRange : public std::ranges::view_interface<MapRange<K, V>> {
 public:
  MapRange() = default;
  MapRange(MapCursor end, bool ascending) : end_(std::move(end)), ascending_(ascending) {}

  MapIterator<K, V> begin() const { return ++end(); }
  MapIterator<K, V> end() const { return {end_, ascending_}; }

  /// The same entries, the other way round.
  MapRange reversed() const { return {end_, !ascending_}; }

 private:
  MapCursor end_;
  bool ascending_ = true;
};

template <class K, class V>
inline constexpr bool borrows_a_view<MapRange<K, V>> = true;

}  // namespace shmtx::detail

template <class K, class V>
inline constexpr bool std::ranges::enable_borrowed_range<shmtx::detail::MapRange<K, V>> = true;
