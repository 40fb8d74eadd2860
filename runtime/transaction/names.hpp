// The names of objects, kept in ordinary objects. A name's hash picks one of the built-in buckets,
// and its further bits a path in that bucket's binary tree, so unrelated names seldom conflict.
#pragma once

#include <shmtx/detail/function_ref.hpp>
#include <string_view>

#include "runtime/transaction/object_accessor.hpp"

namespace shmtx::detail {

/// Followed by the name.
struct NameNode {
  std::array<ObjectId, 2> children;
  ObjectId target;
};
static_assert(sizeof(NameNode) == 24);

inline constexpr ObjectType name_type = internal_type("name");

/// The node of an object whose type has more to say than its tag: a `type_name`, or the keys and
/// elements of a container. After the name come that description and the name's length, in 16 bits.
inline constexpr ObjectType described_name_type = internal_type("described name");

inline bool is_name_node(TypeTag type) {
  return type.matches(name_type) || type.matches(described_name_type);
}

struct NameParts {
  const NameNode& node;
  std::string_view text;
  std::string_view description;  ///< Encoded. Empty if the node has none.
};

/// Unset unless the object is a well-formed node.
std::optional<NameParts> split_name_node(const std::byte* bytes, TypeTag type);

/// Picks the name's bucket and path, and is stored after the bytes of the object that has it.
std::uint64_t hash_of_name(std::string_view name);

/// Null if there is none. Throws `type_mismatch`, or `limit_exceeded` for a name that is too long.
ObjectId find_named(ObjectAccessor& accessor, std::string_view name, const ObjectType& type);

/// The name must be free.
ObjectAccessor::Created create_named(ObjectAccessor& accessor, std::string_view name,
                                     const ObjectType& type);

/// The object of that name, whatever its type. Null if there is none.
ObjectId find_name(ObjectAccessor& accessor, std::string_view name);

/// The name must be free, and the target must have been created with the name's hash.
void bind_name(ObjectAccessor& accessor, std::string_view name, ObjectId target,
               const std::string& description);

void unbind_name(ObjectAccessor& accessor, std::uint64_t name_hash, ObjectId target);

/// What the node of a named object says of its type, encoded. Empty if it says nothing.
std::string_view description_in_name(ObjectAccessor& accessor, std::uint64_t name_hash,
                                     ObjectId target);

void for_each_name(ObjectAccessor& accessor, FunctionRef<void(std::string_view, ObjectId)> visit);

}  // namespace shmtx::detail
