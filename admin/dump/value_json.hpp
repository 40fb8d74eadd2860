// Stored keys and elements as JSON, and back. docs/dump-and-load.md has the form of each type.
#pragma once

#include "admin/dump/shape.hpp"

namespace shmtx::detail::dump {

/// Is shown whatever may link a value to other objects.
class Links {
 public:
  virtual ~Links() = default;

  /// A `Ref` or a container's handle. Returns the id to use in its place.
  virtual ObjectId translate(ObjectId id) { return id; }
  /// The bytes of a plain struct.
  virtual void inspect(Raw /*bytes*/) {}
};

/// Calls `visit` for every place in the bytes of a plain struct that could be a `Ref`.
template <class Visit>
void for_each_possible_id(Raw bytes, Visit visit) {
  for (std::size_t at = 0; at + sizeof(ObjectId) <= bytes.size(); ++at) {
    visit(load<ObjectId>(reinterpret_cast<const std::byte*>(bytes.data()) + at));
  }
}

/// These throw `corrupt` if the bytes are not of that type.
void append_key_json(std::string& out, const TypeDescription& type, Raw key, Links& links);
void append_element_json(std::string& out, const TypeDescription& type, Raw element, Links& links);

/// These replace the contents of `out`, and refuse a value that the type cannot hold exactly.
void key_from_json(std::string& out, const TypeDescription& type, const JsonValue& json,
                   Links& links);
void element_from_json(std::string& out, const TypeDescription& type, const JsonValue& json,
                       Links& links);

// The rest is common to both directions.

/// The records that a field is inside, innermost first.
struct Scope {
  const TypeDescription* record;
  const Scope* outer;

  const Scope& out(std::uint32_t levels) const {
    return levels == 0 ? *this : outer->out(levels - 1);
  }
};

/// Whether its values are those of its one part.
inline bool is_wrapper(Sort sort) { return sort >= Sort::enumeration && sort <= Sort::time_point; }

/// Outside records, `char` counts as signed.
inline bool is_signed(Sort sort) { return sort == Sort::signed_integer || sort == Sort::character; }

/// Whether `null` can be one of its values. An optional one is then written as an array of one.
inline bool can_be_null(const TypeDescription& type) {
  return type.sort == Sort::optional || is_link(type.sort);
}

inline constexpr std::uint64_t usual_nan(std::size_t size) {
  return size == sizeof(float) ? 0x7fc00000 : 0x7ff8000000000000;
}

}  // namespace shmtx::detail::dump
