// All that is needed to read an object, or to make one like it, without its C++ type.
#pragma once

#include <shmtx/detail/container.hpp>
#include <shmtx/detail/key.hpp>

#include "admin/dump/json_value.hpp"
#include "runtime/memory/type_tag.hpp"
#include "runtime/types/description.hpp"

namespace shmtx::detail::dump {

inline bool is_integer(Sort sort) {
  return sort >= Sort::boolean && sort <= Sort::unsigned_integer;
}
inline bool is_link(Sort sort) { return sort == Sort::ref || sort >= Sort::map; }

ObjectType type_in_tag(TypeTag tag);
/// Of an element of a container, or an object that is no container.
ObjectType type_of_element(const TypeDescription& type);
/// As much as a tag says of such an object.
TypeDescription description_of(const ObjectType& type);

struct Shape {
  /// What a C++ program with that type would make.
  explicit Shape(TypeDescription description);

  bool is_container() const { return type.sort >= Sort::map; }
  bool has_keys() const { return type.sort == Sort::map || type.sort == Sort::set; }
  const TypeDescription& key() const { return type.parts.front(); }
  const TypeDescription& element() const { return type.parts.back(); }

  /// Whether it has a container's tag, though its type is unknown, or is a part of such a one.
  bool is_raw_container() const;
  /// Whether the header is to have a link to the description.
  bool links_to_description() const;
  /// What the object's name is to keep of its type, encoded.
  std::string description_for_name() const;
  std::string in_words() const;

  TypeDescription type;
  /// `header` is the type of the object itself. It differs from what `type` implies where the
  /// region has only the hash of a `type_name`. Calls that are given this check no descriptions.
  ContainerType stored;
};

/// The fields `type`, `tag` and `element_tag` of a line of a dump, each after a comma.
void append_shape(std::string& out, const Shape& shape);
Shape shape_from_json(const JsonValue& line);

}  // namespace shmtx::detail::dump
