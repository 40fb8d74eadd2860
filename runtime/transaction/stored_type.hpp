// What a region knows of an object's type, and the error for a program that has another.
#pragma once

#include <shmtx/detail/container.hpp>

#include "runtime/transaction/object_accessor.hpp"
#include "runtime/types/description.hpp"

namespace shmtx::detail {

/// Ends the header of a container of records, or with composite keys.
struct DescriptionLink {
  /// An object that never changes, and is replaced when the type grows. Null if it has been lost.
  ObjectId description;
  std::uint64_t fingerprint;  ///< A checksum of that object.
};
static_assert(sizeof(DescriptionLink) == description_link_bytes);

inline constexpr ObjectType description_type = internal_type("description");

/// Without a link, a container's header has 8 or 16 bytes.
inline bool has_description_link(TypeTag type) {
  return type.kind() == Kind::container && type.name_hash() != 0 &&
         (type.size() == 8 + sizeof(DescriptionLink) ||
          type.size() == 16 + sizeof(DescriptionLink));
}

inline DescriptionLink description_link(Object<const std::byte> header) {
  return load<DescriptionLink>(header.bytes + header.type.size() - sizeof(DescriptionLink));
}

/// Unset for a null link. Throws `corrupt` if the description is malformed.
std::optional<TypeDescription> read_description(ObjectAccessor& accessor, DescriptionLink link);

/// From the container's own link, or from the object's name. Unset if neither has one.
std::optional<TypeDescription> stored_description(ObjectAccessor& accessor, ObjectId id);

/// A container that has no name, or that version 0.1 made, keeps only a hash of its types. This
/// tries the usual ones against it.
std::optional<TypeDescription> guess_container(TypeTag header);

/// Such as "signed integer, 8 bytes, aligned to 8".
std::string describe(TypeTag type);
/// The same, but with all that is stored of the type, such as "container Map<int32, string>".
std::string describe_object(ObjectAccessor& accessor, ObjectId id);

/// Throws `type_mismatch` for an object that exists. `what` names it in the message.
[[noreturn]] void fail_type(ObjectAccessor& accessor, const std::string& what, ObjectId id,
                            const ObjectType& asked);

}  // namespace shmtx::detail
