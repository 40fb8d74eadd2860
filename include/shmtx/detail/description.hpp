// What a region stores about a type, so that programs can tell whether theirs agrees with it, and
// tools can read data without the C++ types.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace shmtx::detail {

/// These values are stored on disk.
enum class Sort : std::uint8_t {
  plain,  ///< Trivially copyable bytes of unknown layout. `name` is the `type_name`, if any.
  boolean,
  character,
  signed_integer,
  unsigned_integer,
  floating,
  string,
  ref,
  date,
  enumeration,       ///< One part: the underlying integer.
  duration,          ///< One part: the count. `name` is the tick in seconds, such as "1/1000".
  time_point,        ///< One part: the duration since the epoch. `name` is the clock.
  list,              ///< One part: the item.
  array,             ///< One part: the item. `size` is their number.
  optional,          ///< One part: the value.
  dictionary,        ///< Two parts: key and value.
  tuple,             ///< Any number of parts.
  record,            ///< A part for each field. It has none where it is the element of a handle.
  enclosing_record,  ///< The record that is `size` levels further out, in a recursive type.
  map,               ///< Two parts: key and value.
  set,               ///< One part: the key.
  queue,             ///< One part: the element.
  vector,            ///< One part: the element.
  last = vector,
};

struct TypeDescription {
  Sort sort = Sort::plain;
  std::uint32_t size = 0;  ///< In bytes, for numbers and plain types.
  std::vector<TypeDescription> parts{};
  std::string name{};
  std::uint32_t alignment = 0;  ///< Of a plain type.
  std::string field{};          ///< Its name in the record that it is a part of.

  bool operator==(const TypeDescription&) const = default;
};

}  // namespace shmtx::detail
