#include "runtime/containers/elements.hpp"

namespace shmtx::detail {
namespace {

/// No object has a size of zero.
constexpr ObjectType empty_string_type = internal_type("empty string", 1);

std::size_t element_size(TypeTag type) { return type.kind() == Kind::internal ? 0 : type.size(); }

/// A record's object fills its block of memory, with zeros after the record. That costs no memory,
/// and lets a record grow a little and stay the same object.
std::size_t padded_record_size(Raw record) { return round_up(record.size(), block_alignment); }

bool is_record(TypeTag type) { return type.matches(record_type); }

bool can_hold(TypeTag type, Raw value) {
  if (!is_record(type)) return element_size(type) == value.size();
  return value.size() <= type.size() && type.size() <= 2 * padded_record_size(value);
}

}  // namespace

ObjectId create_element(ObjectAccessor& accessor, const ObjectType& type, Raw value) {
  if (value.empty()) return accessor.create(empty_string_type, empty_string_type.size).id;
  const bool pads = type.size == 0 && type.name_hash == record_type.name_hash;
  const auto [id, bytes] = accessor.create(type, pads ? padded_record_size(value) : value.size());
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
  if (access == nullptr || !can_hold(TypeTag{access->type}, value)) return false;
  std::byte* bytes = accessor.workspace().write(*access);
  if (!value.empty()) std::memmove(bytes, value.data(), value.size());
  if (is_record(TypeTag{access->type}))
    std::fill(bytes + value.size(), bytes + access->size, std::byte{0});
  return true;
}

}  // namespace shmtx::detail
