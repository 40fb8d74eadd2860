#pragma once

#include <bit>
#include <cstdint>
#include <string>

#include <shmtx/detail/object_type.hpp>
#include <shmtx/limits.hpp>

#include "base/bytes.hpp"

namespace shmtx::detail {

/// An object's type and size in one word, the same in memory and on disk. Zero means no object.
class TypeTag {
 public:
  /// After a named object's own bytes comes the hash of its name.
  static constexpr std::size_t name_trailer_bytes = 8;

  TypeTag() = default;
  constexpr explicit TypeTag(std::uint64_t bits) : bits_(bits) {}

  /// The size and alignment must be within the limits.
  constexpr TypeTag(const ObjectType& type, std::size_t size)
      : bits_(size | std::uint64_t{raw(type.kind)} << kind_shift |
              static_cast<std::uint64_t>(std::countr_zero(type.alignment)) << alignment_shift |
              std::uint64_t{type.name_hash} << hash_shift) {}

  constexpr std::uint64_t bits() const { return bits_; }
  bool is_object() const { return bits_ != 0; }

  std::size_t size() const { return bits_ & size_mask; }
  Kind kind() const { return static_cast<Kind>(bits_ >> kind_shift & 7); }
  std::size_t alignment() const { return std::size_t{1} << (bits_ >> alignment_shift & 15); }
  std::uint32_t name_hash() const { return bits_ >> hash_shift & name_hash_mask; }

  bool is_named() const { return (bits_ & named_bit) != 0; }
  TypeTag named() const { return TypeTag{bits_ | named_bit}; }
  std::size_t stored_size() const { return size() + (is_named() ? name_trailer_bytes : 0); }

  /// Created by a prepared branch. It takes up room, but nobody sees it before the outcome.
  bool is_pending() const { return (bits_ & pending_bit) != 0; }
  TypeTag pending(bool on) const {
    return TypeTag{on ? bits_ | pending_bit : bits_ & ~pending_bit};
  }

  bool matches(const ObjectType& type) const {
    const std::uint64_t ignored = named_bit | pending_bit | (type.size == 0 ? size_mask : 0);
    return (bits_ & ~ignored) == TypeTag{type, type.size}.bits_ && type.size <= size_mask &&
           type.alignment <= limits::object_alignment;
  }

  bool is_valid() const {
    return size() > 0 && size() <= limits::object_bytes && alignment() <= limits::object_alignment;
  }

 private:
  static constexpr unsigned kind_shift = 25;
  static constexpr unsigned alignment_shift = 28;
  static constexpr unsigned hash_shift = 32;
  static constexpr std::uint64_t size_mask = (std::uint64_t{1} << kind_shift) - 1;
  static constexpr std::uint64_t named_bit = std::uint64_t{1} << 62;
  static constexpr std::uint64_t pending_bit = std::uint64_t{1} << 63;

  std::uint64_t bits_;
};

/// The type of one of the runtime's own objects, which no `Ref` can read.
consteval ObjectType internal_type(std::string_view name, std::size_t size = 0) {
  return {size, 8, Kind::internal, hash_name(name), name};
}

}  // namespace shmtx::detail
