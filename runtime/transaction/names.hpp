// The names of objects, kept in ordinary objects. A name's hash picks one of the built-in buckets,
// and its further bits a path in that bucket's binary tree, so unrelated names seldom conflict.
#pragma once

#include <string_view>

#include <shmtx/detail/function_ref.hpp>

#include "runtime/transaction/object_accessor.hpp"

namespace shmtx::detail {

/// Followed by the name.
struct NameNode {
  std::array<ObjectId, 2> children;
  ObjectId target;
};
static_assert(sizeof(NameNode) == 24);

inline constexpr ObjectType name_type = internal_type("name");

/// Picks the name's bucket and path, and is stored after the bytes of the object that has it.
std::uint64_t hash_of_name(std::string_view name);

/// Null if there is none. Throws `type_mismatch`, or `limit_exceeded` for a name that is too long.
ObjectId find_named(ObjectAccessor& accessor, std::string_view name, const ObjectType& type);

/// The name must be free.
ObjectAccessor::Created create_named(ObjectAccessor& accessor, std::string_view name,
                                     const ObjectType& type);

void unbind_name(ObjectAccessor& accessor, std::uint64_t name_hash, ObjectId target);

void for_each_name(ObjectAccessor& accessor, FunctionRef<void(std::string_view, ObjectId)> visit);

}  // namespace shmtx::detail
