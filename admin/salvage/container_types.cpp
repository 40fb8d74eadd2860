#include "admin/salvage/container_types.hpp"

#include <algorithm>
#include <set>
#include <shmtx/detail/container.hpp>

#include "runtime/containers/vector_layout.hpp"
#include "runtime/transaction/queue_layout.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

bool is_vector_of(TypeTag header, const ObjectType& element) {
  return header.matches(container_type("Vector", sizeof(VectorHeader), element).header);
}

std::optional<ObjectType> unnamed_vector_element(TypeTag header) {
  for (std::size_t size = 1; size <= vector_block_bytes; ++size) {
    for (std::size_t alignment = 1; size % alignment == 0; alignment *= 2) {
      for (const Kind kind : {Kind::other, Kind::signed_integer, Kind::unsigned_integer,
                              Kind::floating, Kind::ref, Kind::container}) {
        const ObjectType element{size, alignment, kind, 0, {}};
        if ((kind == Kind::other || size == alignment) && is_vector_of(header, element)) {
          return element;
        }
      }
    }
  }
  return std::nullopt;
}

}  // namespace

bool is_container_header(TypeTag type, std::size_t header_bytes) {
  return type.kind() == Kind::container && type.name_hash() != 0 &&
         type.size() == header_bytes + (has_description_link(type) ? sizeof(DescriptionLink) : 0);
}

ObjectType element_type_of(TypeTag value) {
  if (value.matches(record_type)) return record_type;
  // The only internal type that a value can have is that of the empty string.
  if (value.kind() == Kind::string || value.kind() == Kind::internal) return string_type;
  return {value.size(), value.alignment(), value.kind(), value.name_hash(), {}};
}

std::optional<Kind> map_key_kind(TypeTag header, const ObjectType& element) {
  const auto fits = [&](const ObjectType& key) {
    return header.matches(container_type("Map", sizeof(ObjectId), element, key).header) ||
           header.matches(container_type("Set", sizeof(ObjectId), element, key).header);
  };
  if (fits(string_type) || fits(composite_key_type)) return Kind::string;
  for (const Kind kind : {Kind::signed_integer, Kind::unsigned_integer}) {
    for (std::size_t size = 1; size <= sizeof(std::uint64_t); size *= 2) {
      if (fits({size, size, kind, 0, {}})) return kind;
    }
  }
  return std::nullopt;
}

bool is_queue_of(TypeTag header, const ObjectType& element) {
  return header.matches(container_type("Queue", sizeof(QueueHeader), element).header);
}

ContainerTypes::ContainerTypes(Survivors& objects)
    : seen_{string_type, record_type, type_of<std::int64_t>, type_of<std::uint64_t>,
            type_of<double>} {
  std::set<std::uint64_t> tags;
  for (const Survivor& object : objects.all()) {
    if (!object.is_located()) continue;
    const ObjectType type = element_type_of(object.type);
    if (tags.insert(TypeTag{type, type.size}.bits()).second) seen_.push_back(type);
  }
}

std::optional<Kind> ContainerTypes::key_kind(TypeTag header) const {
  for (const ObjectType& element : seen_) {
    if (const std::optional<Kind> kind = map_key_kind(header, element)) return kind;
  }
  return std::nullopt;
}

bool ContainerTypes::is_queue(TypeTag header) const {
  return std::ranges::any_of(
      seen_, [&](const ObjectType& element) { return is_queue_of(header, element); });
}

std::optional<ObjectType> ContainerTypes::vector_element(TypeTag header) {
  const auto [known, is_new] = vector_elements_.try_emplace(header.name_hash());
  if (is_new) {
    const auto seen = std::ranges::find_if(
        seen_, [&](const ObjectType& element) { return is_vector_of(header, element); });
    known->second = seen != seen_.end() ? *seen : unnamed_vector_element(header);
  }
  return known->second;
}

}  // namespace shmtx::detail
