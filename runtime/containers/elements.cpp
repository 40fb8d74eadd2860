#include "runtime/containers/elements.hpp"

#include "runtime/transaction/names.hpp"

namespace shmtx::detail {
namespace {

/// No object has a size of zero.
constexpr ObjectType empty_string_type = internal_type("empty string", 1);

std::size_t element_size(TypeTag type) { return type.kind() == Kind::internal ? 0 : type.size(); }

}  // namespace

ObjectId create_container(Transaction& tx, const ContainerType& type) {
  return Handles::frame(tx).create(type.header, type.header.size).id;
}

ObjectId root_container(Transaction& tx, std::string_view name, const ContainerType& type) {
  const ObjectId found = find_container(tx, name, type);
  return found != ObjectId::null ? found : create_named(Handles::frame(tx), name, type.header).id;
}

ObjectId find_container(const View& view, std::string_view name, const ContainerType& type) {
  return find_named(Handles::frame(view), name, type.header);
}

ObjectId create_element(Frame& frame, const ObjectType& type, Raw value) {
  if (value.empty()) return frame.create(empty_string_type, empty_string_type.size).id;
  const auto [id, bytes] = frame.create(type, value.size());
  std::memcpy(bytes, value.data(), value.size());
  return id;
}

std::optional<Raw> try_read_element(Frame& frame, ContainerRef container, ObjectId id) {
  const auto [bytes, type] = frame.try_read(id);
  if (bytes == nullptr) return std::nullopt;
  const ObjectType& expected = container.type->element;
  if (expected.size != 0 &&
      (element_size(type) != expected.size || type.alignment() != expected.alignment)) {
    fail_container(frame, "an element has another type");
  }
  return Raw{reinterpret_cast<const char*>(bytes), element_size(type)};
}

Raw read_element(Frame& frame, ContainerRef container, ObjectId id) {
  const std::optional<Raw> value = try_read_element(frame, container, id);
  if (!value) frame.fail_ref(id);
  return *value;
}

void fail_container(const Frame& frame, std::string_view cause) {
  fail(Errc::corrupt, "a container in {} is malformed: {}; restore a backup",
       quote_path(frame.memory().region()), cause);
}

bool overwrite_element(Frame& frame, ObjectId id, Raw value) {
  Access* access = frame.try_open_for_writing(id);
  if (access == nullptr || element_size(TypeTag{access->type}) != value.size()) return false;
  std::byte* bytes = frame.workspace().write(*access);
  if (!value.empty()) std::memmove(bytes, value.data(), value.size());
  return true;
}

}  // namespace shmtx::detail
