#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include <shmtx/ref.hpp>

namespace shmtx::detail {

/// These values, and the hashes below, are stored on disk.
enum class Kind : std::uint8_t {
  other = 0,
  signed_integer = 1,
  unsigned_integer = 2,
  floating = 3,
  string = 4,
  ref = 5,
  container = 6,
  internal = 7,
};

struct TypeDescription;

/// What an object remembers of its type.
struct ObjectType {
  std::size_t size;  ///< 0 asks for an object of any size.
  std::size_t alignment;
  Kind kind;
  std::uint32_t name_hash;                  ///< 0 for a type without a name.
  std::string_view name;                    ///< For messages only.
  TypeDescription (*describe)() = nullptr;  ///< Only a container has this.
};

inline constexpr std::uint32_t name_hash_mask = (1U << 30) - 1;

/// One step of 64-bit FNV-1a.
constexpr std::uint64_t mix(std::uint64_t hash, std::uint64_t value) {
  return (hash ^ value) * 0x100000001b3;
}

constexpr std::uint32_t fold_hash(std::uint64_t hash) {
  return static_cast<std::uint32_t>(hash % name_hash_mask) + 1;
}

constexpr std::uint32_t hash_name(std::string_view name) {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char letter : name) hash = mix(hash, static_cast<unsigned char>(letter));
  return fold_hash(hash);
}

/// Whether `char` and `wchar_t` are signed depends on the platform and the compiler's flags.
template <class T>
inline constexpr bool counts_as_signed =
    std::is_signed_v<T> || std::is_same_v<T, char> || std::is_same_v<T, wchar_t>;

template <class T>
inline constexpr Kind kind_of = std::is_floating_point_v<T> ? Kind::floating
                                : counts_as_signed<T>       ? Kind::signed_integer
                                : std::is_unsigned_v<T>     ? Kind::unsigned_integer
                                                            : Kind::other;

template <class T>
inline constexpr Kind kind_of<Ref<T>> = Kind::ref;

/// Those that can be told. A struct that holds one cannot.
template <class T>
inline constexpr bool is_address = std::is_pointer_v<T> || std::is_member_function_pointer_v<T>;
template <class T, std::size_t Size>
inline constexpr bool is_address<std::array<T, Size>> = is_address<std::remove_cv_t<T>>;
template <class T>
inline constexpr bool is_address<std::optional<T>> = is_address<std::remove_cv_t<T>>;
template <class Letter, class Traits>
inline constexpr bool is_address<std::basic_string_view<Letter, Traits>> = true;
template <class T, std::size_t Extent>
inline constexpr bool is_address<std::span<T, Extent>> = true;

template <class T>
consteval ObjectType describe_type() {
  static_assert(
      !is_address<std::remove_cv_t<std::remove_all_extents_t<T>>>,
      "an address means nothing in another process: store a Ref, or a std::string in a container");
  static_assert(std::is_trivially_copyable_v<T>,
                "a stored type must be trivially copyable; in a container, it may also be a "
                "std::string or have an SHMTX_RECORD");
  ObjectType type{sizeof(T), alignof(T), kind_of<std::remove_cv_t<T>>, 0, {}};
  if constexpr (requires { typename std::bool_constant<std::string_view{T::type_name}.empty()>; }) {
    type.name = T::type_name;
    type.name_hash = hash_name(type.name);
  } else {
    static_assert(
        !requires { std::string_view{*&T::type_name}; }, "a type_name must be static constexpr");
  }
  return type;
}

template <class T>
inline constexpr ObjectType type_of = describe_type<T>();

/// The type of a container's string elements, each as long as it needs to be.
inline constexpr ObjectType string_type{0, 1, Kind::string, 0, {}};

/// The type of all records. Their container's description tells them apart.
inline constexpr ObjectType record_type{0, 1, Kind::string, hash_name("record"), {}};

/// Stands for every composite key in the hash of a container's type, in the same way.
inline constexpr ObjectType composite_key_type{0, 1, Kind::other, hash_name("composite key"), {}};

}  // namespace shmtx::detail
