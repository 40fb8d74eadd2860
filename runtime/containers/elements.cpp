#include "runtime/containers/elements.hpp"

#include "runtime/transaction/names.hpp"

namespace shmtx::detail {
namespace {

/// No object has a size of zero.
constexpr ObjectType empty_string_type = internal_type("empty string", 1);

std::size_t element_size(TypeTag type) { return type.kind() == Kind::internal ? 0 : type.size(); }

}  // namespace

ObjectId create_container(Transaction& tx, const ContainerType& type) {
  return Handles::accessor(tx).create(type.header, type.header.size).id;
}

ObjectId root_container(Transaction& tx, std::string_view name, const ContainerType& type) {
  const ObjectId found = find_container(tx, name, type);
  return found != ObjectId::null ? found
                                 : create_named(Handles::accessor(tx), name, type.header).id;
}

ObjectId find_container(const View& view, std::string_view name, const ContainerType& type) {
  return find_named(Handles::accessor(view), name, type.header);
}

ObjectId create_element(ObjectAccessor& accessor, const ObjectType& type, Raw value) {
  if (value.empty()) return accessor.create(empty_string_type, empty_string_type.size).id;
  const auto [id, bytes] = accessor.create(type, value.size());
  std::memcpy(bytes, value.data(), value.size());
  return id;
}

std::optional<Raw> try_read_element(ObjectAccessor& accessor, ContainerRef container, ObjectId id) {
  const auto [bytes, type] = accessor.try_read(id);
  if (bytes == nullptr) return std::nullopt;
  const ObjectType& expected = container.type->element;
  if (expected.size != 0 &&
      (element_size(type) != expected.size || type.alignment() != expected.alignment)) {
    fail_container(accessor, "an element has another type");
  }
  return Raw{reinterpret_cast<const char*>(bytes), element_size(type)};
}

Raw read_element(ObjectAccessor& accessor, ContainerRef container, ObjectId id) {
  const std::optional<Raw> value = try_read_element(accessor, container, id);
  if (!value) accessor.fail_ref(id);
  return *value;
}

void fail_container(const ObjectAccessor& accessor, std::string_view cause) {
  fail(Errc::corrupt, "a container in {} is malformed: {}; restore a backup",
       quote_path(accessor.memory().region()), cause);
}

bool overwrite_element(ObjectAccessor& accessor, ObjectId id, Raw value) {
  Access* access = accessor.try_open_for_writing(id);
  if (access == nullptr || element_size(TypeTag{access->type}) != value.size()) return false;
  std::byte* bytes = accessor.workspace().write(*access);
  if (!value.empty()) std::memmove(bytes, value.data(), value.size());
  return true;
}

}  // namespace shmtx::detail
