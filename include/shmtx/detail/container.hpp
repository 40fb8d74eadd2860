// The untyped side of the containers, and what their handles have in common.
#pragma once

#include <array>
#include <atomic>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <shmtx/detail/describe.hpp>
#include <shmtx/detail/key.hpp>
#include <shmtx/transaction.hpp>

namespace shmtx::detail {

/// The fingerprints of stored descriptions that this program's type has been found to agree with.
using AgreedDescriptions = std::array<std::atomic<std::uint64_t>, 8>;

struct ContainerType {
  ObjectType header;  ///< Of the object that a handle names. Its hash covers keys and elements.
  ObjectType element;
  /// Set for a container of records or with composite keys. The hash says too little of those, so
  /// its header ends in a link to its description.
  AgreedDescriptions* agreed = nullptr;
};

inline constexpr std::size_t description_link_bytes = 16;

constexpr ContainerType container_type(std::string_view sort, std::size_t header_bytes,
                                       const ObjectType& element, const ObjectType& key = {}) {
  std::uint64_t hash = hash_name(sort);
  for (const ObjectType& part : {element, key}) {
    hash =
        mix(mix(mix(mix(hash, part.size), part.alignment), static_cast<std::uint64_t>(part.kind)),
            part.name_hash);
  }
  const auto is = [](const ObjectType& a, const ObjectType& b) {
    return a.size == b.size && a.name_hash == b.name_hash;
  };
  if (is(element, record_type) || is(key, composite_key_type))
    header_bytes += description_link_bytes;
  return {{header_bytes, 8, Kind::container, fold_hash(hash), sort}, element};
}

template <class T>
consteval ObjectType element_type() {
  if constexpr (Record<T>) {
    return record_type;
  } else if constexpr (std::is_same_v<T, std::string>) {
    return string_type;
  } else {
    return type_of<T>;
  }
}

template <Handle T>
const ContainerType& type_of_container() {
  using K = typename HandleParts<T>::Key;
  using Element = typename HandleParts<T>::Element;
  static constinit AgreedDescriptions agreed{};
  static constexpr ContainerType type = [] {
    constexpr Sort sort = HandleParts<T>::sort;
    ObjectType key{};
    if constexpr (!std::is_void_v<K>) {
      if constexpr (SimpleKey<K>) {
        key = element_type<K>();
      } else {
        key = composite_key_type;
      }
    }
    const std::size_t header_bytes = std::is_void_v<K> ? 16 : 8;
    ContainerType made = container_type(sort == Sort::map     ? "Map"
                                        : sort == Sort::set   ? "Set"
                                        : sort == Sort::queue ? "Queue"
                                                              : "Vector",
                                        header_bytes, element_type<Element>(), key);
    made.header.describe = [] { return describe_handle<T>(true); };
    if (made.header.size > header_bytes) made.agreed = &agreed;
    return made;
  }();
  return type;
}

struct ContainerRef {
  ObjectId id;
  const ContainerType* type;
};

/// An empty container is a zeroed header.
ObjectId create_container(Transaction& tx, const ContainerType& type);
ObjectId root_container(Transaction& tx, std::string_view name, const ContainerType& type);
ObjectId find_container(const View& view, std::string_view name, const ContainerType& type);

/// How a range finds its `View`. It is cut when that ends.
using Tether = std::shared_ptr<const View*>;
Tether tether_to(const View& view);
[[noreturn]] void fail_cut_tether();

inline const View& view_of(const Tether& tether) {
  if (!tether || *tether == nullptr) fail_cut_tether();
  return **tether;
}

template <class T>
concept HasElementWithAddress =
    !Record<typename HandleParts<T>::Element> && HoldsAddress<typename HandleParts<T>::Element>;

template <class Derived>
class Container {
 public:
  /// Finds the container of that name, or creates it empty.
  static Derived root(Transaction& tx, std::string_view name) {
    return with_id(root_container(tx, name, type_of_container<Derived>()));
  }

  static Derived create(Transaction& tx) {
    return with_id(create_container(tx, type_of_container<Derived>()));
  }

  // The same two, with a warning, for elements that hold an address.
  SHMTX_DETAIL_WARN_OF_ADDRESS static Derived root(Transaction& tx, std::string_view name)
    requires HasElementWithAddress<Derived>
  {
    return with_id(root_container(tx, name, type_of_container<Derived>()));
  }
  SHMTX_DETAIL_WARN_OF_ADDRESS static Derived create(Transaction& tx)
    requires HasElementWithAddress<Derived>
  {
    return with_id(create_container(tx, type_of_container<Derived>()));
  }

  static std::optional<Derived> find(const View& view, std::string_view name) {
    const ObjectId id = find_container(view, name, type_of_container<Derived>());
    if (id == ObjectId::null) return std::nullopt;
    return with_id(id);
  }

  /// Whether this is not the null handle, which is the default.
  explicit operator bool() const noexcept { return id_ != ObjectId::null; }

  friend auto operator<=>(const Container&, const Container&) noexcept = default;

 protected:
  ContainerRef ref() const { return {id_, &type_of_container<Derived>()}; }

  Container() = default;

 private:
  static Derived with_id(ObjectId id) {
    Derived handle;
    handle.id_ = id;
    return handle;
  }

  ObjectId id_ = ObjectId::null;
};

}  // namespace shmtx::detail
