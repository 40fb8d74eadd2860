// Tests a program's type against the description that a container keeps, at every use.
//
// A description only grows. So once the snapshot's covers the program's type, so does every later
// one, and the transaction need not count it among its reads. Only a program with a field that the
// description lacks reads it for real, since another could add that field as another type.
#pragma once

#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {

/// Whether a call stores elements, and so must first add the program's fields to the description.
enum class Intent { read, store };

/// Throws `type_mismatch`. `name` is for the message.
void check_description(ObjectAccessor& accessor, ContainerRef container, Intent intent,
                       std::optional<std::string_view> name = {});

/// How every call on a container starts.
inline ObjectAccessor& enter_container(const View& view, ContainerRef container,
                                       Intent intent = Intent::read) {
  ObjectAccessor& accessor = Handles::accessor(view);
  if (container.type->agreed != nullptr) check_description(accessor, container, intent);
  return accessor;
}

/// Gives a container another description, or its first.
void store_description(ObjectAccessor& accessor, ContainerRef container,
                       const TypeDescription& type);

/// Destroys the header, with its name and its description.
void destroy_header(ObjectAccessor& accessor, ContainerRef container);

}  // namespace shmtx::detail
