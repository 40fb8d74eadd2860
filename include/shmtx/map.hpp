#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include <shmtx/detail/map_range.hpp>

namespace shmtx {

/// A handle to an ordered map. Objects, records and containers can hold it.
///
/// A key is an integer, `std::string`, enum, `Ref`, duration or time point, or a `std::tuple`,
/// `std::pair` or `std::array` of those. Keys are in the order of their `<`, and take up to
/// `limits::key_bytes`. A value is trivially copyable, a `std::string`, or has an `SHMTX_RECORD`.
///
/// Overwriting or reading a key that is there conflicts only with changes to that key. Inserts and
/// erases also conflict with those of close neighbours, and with scans that pass them.
///
/// It also has `contains`, `erase`, `range`, `prefix`, `all`, `size` and `destroy`: see `Ordered`
/// in <shmtx/detail/map_range.hpp>.
template <class K, class V>
class Map : public detail::Ordered<Map<K, V>, K, V> {
  using Key = detail::Key<K>;
  using KeyArgument = typename Key::Argument;

 public:
  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Map() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Map>::root;
  using detail::Container<Map>::create;
  using detail::Container<Map>::find;

  std::optional<V> get(const View& view, KeyArgument key) const {
    const std::optional<detail::Raw> bytes = detail::map_get(view, this->ref(), Key{key}.bytes());
    if (!bytes) return std::nullopt;
    return detail::decode_element<V>(view, this->ref(), *bytes);
  }

  /// The value itself, not a copy, valid as long as a `const T&` from `View::read`. It is a
  /// `std::optional<std::string_view>` for a string, and otherwise a `const V*` that may be null.
  template <class Value = V>
  auto peek(const View& view, KeyArgument key) const {
    static_assert(!detail::Record<Value>, "a record has to be decoded: use get");
    const std::optional<detail::Raw> bytes = detail::map_get(view, this->ref(), Key{key}.bytes());
    if constexpr (std::is_same_v<Value, std::string>) {
      return bytes;
    } else {
      return bytes ? reinterpret_cast<const V*>(bytes->data()) : nullptr;
    }
  }

  /// Inserts, or replaces the whole value. To keep the fields of a record that only a newer program
  /// knows, use `update`.
  void put(Transaction& tx, KeyArgument key, detail::ElementArgument<V> value) const {
    detail::map_put(tx, this->ref(), Key{key}.bytes(), detail::Encoded<V>{value}.bytes());
  }

  /// Returns false, and changes nothing, if the key is there.
  bool insert(Transaction& tx, KeyArgument key, detail::ElementArgument<V> value) const {
    return detail::map_insert(tx, this->ref(), Key{key}.bytes(), detail::Encoded<V>{value}.bytes());
  }

  /// Calls `change(V&)` on a copy of the value, and stores that. Returns false if the key is not
  /// there. A record keeps the stored fields that this program's struct lacks.
  template <class Change>
  bool update(Transaction& tx, KeyArgument key, Change&& change) const {
    static_assert(std::is_invocable_v<Change&, V&>, "update takes a function of V&");
    if constexpr (requires { &std::remove_cvref_t<Change>::operator(); }) {
      static_assert(!std::is_invocable_v<Change&, V>, "the function takes a copy: give it a V&");
    }
    const Key stored_key{key};
    const std::optional<detail::OpenValue> old =
        detail::map_open(tx, this->ref(), stored_key.bytes());
    if (!old) return false;
    const auto store = [&](detail::Raw bytes) {
      detail::map_replace(tx, this->ref(), stored_key.bytes(), old->id, bytes);
    };
    if constexpr (detail::Record<V>) {
      V value{};
      if (detail::decode_record(tx, this->ref(), old->bytes, value)) {
        const std::string stored{old->bytes};
        const detail::Encoded<V> before{value};
        std::invoke(change, value);
        detail::RecordWriter whole;
        detail::keep_unknown_fields(stored, before.bytes(), detail::Encoded<V>{value}.bytes(),
                                    whole);
        store(whole.bytes());
      } else {
        std::invoke(change, value);
        store(detail::Encoded<V>{value}.bytes());
      }
    } else {
      // Not on the stack, unless it is small.
      std::conditional_t<sizeof(V) <= 4096, std::optional<V>, std::unique_ptr<V>> value;
      if constexpr (sizeof(V) <= 4096) {
        value.emplace(detail::decode_element<V>(tx, this->ref(), old->bytes));
      } else {
        value = std::make_unique<V>(detail::decode_element<V>(tx, this->ref(), old->bytes));
      }
      std::invoke(change, *value);
      store(detail::Encoded<V>{*value}.bytes());
    }
    return true;
  }
};

template <class K, class V>
inline constexpr detail::Kind detail::kind_of<Map<K, V>> = detail::Kind::container;

template <class K, class V>
struct detail::HandleParts<Map<K, V>> {
  static constexpr Sort sort = Sort::map;
  using Key = K;
  using Element = V;
};

}  // namespace shmtx
