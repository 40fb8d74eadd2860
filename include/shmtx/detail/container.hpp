// The untyped side of the containers, and what their handles have in common.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <shmtx/transaction.hpp>

namespace shmtx::detail {

/// An element's or a key's bytes. Those that a container gives out last as long as a `const T&`.
using Raw = std::string_view;

template <class T>
struct Element {
  using Argument = const T&;

  static constexpr ObjectType type() { return type_of<T>; }
  static Raw encode(const T& value) {
    return {reinterpret_cast<const char*>(std::addressof(value)), sizeof(T)};
  }
  static const T& decode(Raw bytes) { return *reinterpret_cast<const T*>(bytes.data()); }
};

template <>
struct Element<std::string> {
  using Argument = std::string_view;

  static constexpr ObjectType type() { return string_type; }
  static Raw encode(std::string_view value) { return value; }
  static std::string decode(Raw bytes) { return std::string{bytes}; }
};

template <class T>
std::optional<T> decode_if_present(std::optional<Raw> bytes) {
  if (!bytes) return std::nullopt;
  return Element<T>::decode(*bytes);
}

struct ContainerType {
  ObjectType header;  ///< Of the object that a handle names. Its hash covers keys and elements.
  ObjectType element;
};

constexpr ContainerType container_type(std::string_view sort, std::size_t header_bytes,
                                       const ObjectType& element, const ObjectType& key = {}) {
  std::uint64_t hash = hash_name(sort);
  for (const ObjectType& part : {element, key}) {
    hash =
        mix(mix(mix(mix(hash, part.size), part.alignment), static_cast<std::uint64_t>(part.kind)),
            part.name_hash);
  }
  return {{header_bytes, 8, Kind::container, fold_hash(hash), sort}, element};
}

struct ContainerRef {
  ObjectId id;
  const ContainerType* type;
};

/// An empty container is a zeroed header.
ObjectId create_container(Transaction& tx, const ContainerType& type);
ObjectId root_container(Transaction& tx, std::string_view name, const ContainerType& type);
ObjectId find_container(const View& view, std::string_view name, const ContainerType& type);

template <class Derived>
class Container {
 public:
  /// Finds the container of that name, or creates it empty.
  static Derived root(Transaction& tx, std::string_view name) {
    return with_id(root_container(tx, name, Derived::type()));
  }

  static Derived create(Transaction& tx) { return with_id(create_container(tx, Derived::type())); }

  static std::optional<Derived> find(const View& view, std::string_view name) {
    const ObjectId id = find_container(view, name, Derived::type());
    if (id == ObjectId::null) return std::nullopt;
    return with_id(id);
  }

  /// Whether this is not the null handle, which is the default.
  explicit operator bool() const noexcept { return id_ != ObjectId::null; }

  friend auto operator<=>(const Container&, const Container&) noexcept = default;

 protected:
  ContainerRef ref() const { return {id_, &Derived::type()}; }

 private:
  friend Derived;

  Container() = default;

  static Derived with_id(ObjectId id) {
    Derived handle;
    handle.id_ = id;
    return handle;
  }

  ObjectId id_ = ObjectId::null;
};

}  // namespace shmtx::detail
