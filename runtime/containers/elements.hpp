// Elements that are objects of their own.
#pragma once

#include <shmtx/detail/container.hpp>

#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {

ObjectId create_element(ObjectAccessor& accessor, const ObjectType& type, Raw value);

/// Unset if there is no such object.
std::optional<Raw> try_read_element(ObjectAccessor& accessor, ContainerRef container, ObjectId id);
Raw read_element(ObjectAccessor& accessor, ContainerRef container, ObjectId id);

/// Returns false, having changed nothing, if the object is gone or the value needs one of another
/// size.
bool overwrite_element(ObjectAccessor& accessor, ObjectId id, Raw value);

/// For parts of a container that do not fit together, though their checksums are right.
[[noreturn]] void fail_container(const ObjectAccessor& accessor, std::string_view cause);

/// For any unnamed object of a container's.
inline void destroy_part(ObjectAccessor& accessor, ObjectId id) {
  accessor.workspace().destroy(accessor.open_for_writing(id));
}

}  // namespace shmtx::detail
