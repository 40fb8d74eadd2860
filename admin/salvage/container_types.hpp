// A container's header keeps only a hash of its sort and its key and element types. The types can
// be found again by trying candidates against that hash.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "admin/salvage/survivors.hpp"

namespace shmtx::detail {

/// Tells a header from an object that holds a handle, whose type has no hash.
bool is_container_header(TypeTag type, std::size_t header_bytes);

/// The element type of a container that has an object of this type as a value.
ObjectType element_type_of(TypeTag value);

/// The kind of a map's keys, if its values can be of this type. Composite keys count as
/// strings.
std::optional<Kind> map_key_kind(TypeTag header, const ObjectType& element);

bool is_queue_of(TypeTag header, const ObjectType& element);

/// Tries the types of all objects in a region, and for vectors also all small types with no name.
class ContainerTypes {
 public:
  explicit ContainerTypes(Survivors& objects);

  /// Each of these gives nothing, or false, if no candidate fits.
  std::optional<Kind> key_kind(TypeTag header) const;
  bool is_queue(TypeTag header) const;
  std::optional<ObjectType> vector_element(TypeTag header);

 private:
  std::vector<ObjectType> seen_;
  std::map<std::uint32_t, std::optional<ObjectType>> vector_elements_;
};

}  // namespace shmtx::detail
