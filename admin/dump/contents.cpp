#include "admin/dump/contents.hpp"

#include <set>
#include <shmtx/detail/map_range.hpp>
#include <shmtx/detail/queue_range.hpp>
#include <shmtx/vector.hpp>

#include "admin/dump/json_text.hpp"
#include "runtime/containers/vector_layout.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/queue_layout.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail::dump {

void Contents::for_each_object(FunctionRef<void(ObjectId, Object<const std::byte>)> visit) const {
  const Memory& memory = accessor_.memory();
  for (std::uint32_t i = built_in_objects + 1, top = table_top(); i < top; ++i) {
    Version* version = version_at(memory, ObjectIndex{i}, accessor_.snapshot());
    if (version == nullptr || version->type.is_pending()) continue;
    visit(object_id(ObjectIndex{i}, version->generation), {version->bytes(), version->type});
  }
}

ObjectId Contents::named(std::string_view name) const {
  const ObjectId id = find_name(accessor_, name);
  if (id != ObjectId::null) return id;
  fail(Errc::invalid_ref, "{} has nothing named {}; `shmtx ls` lists its names",
       quote_path(accessor_.memory().region()), quote(name));
}

Raw Contents::bytes_of(ObjectId id) const {
  const auto [bytes, tag] = accessor_.try_read(id);
  if (bytes == nullptr) accessor_.fail_ref(id);
  return {reinterpret_cast<const char*>(bytes), tag.size()};
}

const Shape& Contents::shape_of(ObjectId id) {
  const auto [bytes, tag] = accessor_.try_read(id);
  if (bytes == nullptr) accessor_.fail_ref(id);
  std::optional<TypeDescription> description = stored_description(accessor_, id);
  std::pair key{tag.bits(), description ? encode_description(*description) : ""};
  auto found = shapes_.find(key);
  if (found == shapes_.end()) {
    found = shapes_.emplace(std::move(key), make_shape(id, tag, std::move(description))).first;
  }
  return found->second;
}

Shape Contents::make_shape(ObjectId id, TypeTag tag, std::optional<TypeDescription> description) {
  if (tag.kind() == Kind::string) accessor_.fail_ref(id);
  if (tag.kind() == Kind::container && tag.name_hash() != 0) {
    if (!description) description = guess_container(tag);
    if (description) {
      Shape shape{*description};
      if (tag.matches(shape.stored.header)) return shape;
    }
    if (std::optional<Shape> shape = match_container(tag)) return *shape;
    description.reset();
  }
  Shape shape{description.value_or(description_of(type_in_tag(tag)))};
  shape.stored.header = type_in_tag(tag);
  return shape;
}

// The elements of a map or queue are objects. So if it has any, their type is one of the region's.
std::optional<Shape> Contents::match_container(TypeTag tag) {
  if (element_types_.empty()) {
    element_types_ = {string_type, record_type, type_of_element({Sort::map})};
    std::set<std::uint64_t> seen;
    for_each_object([&](ObjectId, Object<const std::byte> object) {
      const Kind kind = object.type.kind();
      if (kind != Kind::internal && kind != Kind::string &&
          seen.insert(object.type.bits()).second) {
        element_types_.push_back(type_in_tag(object.type));
      }
    });
  }
  std::vector<ObjectType> keys{string_type, composite_key_type};
  for (std::uint32_t size = 1; size <= 8; size *= 2) {
    keys.push_back(type_of_element({Sort::signed_integer, size}));
    keys.push_back(type_of_element({Sort::unsigned_integer, size}));
  }
  for (const ObjectType& element : element_types_) {
    const auto found = [&](Sort sort, std::vector<TypeDescription> parts) {
      if (sort != Sort::set) parts.push_back(description_of(element));
      Shape shape{{sort, 0, std::move(parts)}};
      shape.stored = {type_in_tag(tag), element};
      return shape;
    };
    if (tag.matches(container_type("Queue", 16, element).header)) return found(Sort::queue, {});
    if (tag.matches(container_type("Vector", 16, element).header)) return found(Sort::vector, {});
    for (const ObjectType& key : keys) {
      for (const auto& [sort, name] : {std::pair{Sort::map, "Map"}, {Sort::set, "Set"}}) {
        if (!tag.matches(container_type(name, 8, element, key).header)) continue;
        return found(sort, {key.size == 0 ? TypeDescription{Sort::string} : description_of(key)});
      }
    }
  }
  return std::nullopt;
}

std::optional<std::uint64_t> Contents::count_entries(ObjectId id) {
  const Shape& shape = shape_of(id);
  const ContainerRef container{id, &shape.stored};
  if (shape.has_keys()) return map_size(view_, container);
  if (shape.type.sort == Sort::queue) return queue_size(view_, container);
  if (shape.type.sort == Sort::vector) return vector_size(view_, container);
  if (!shape.is_raw_container()) return std::nullopt;
  return raw_parts(id).empty() ? 0 : load<VectorHeader>(accessor_.try_read(id).bytes).size;
}

void Contents::for_each_entry(ObjectId id, FunctionRef<void(Raw, Raw)> visit) {
  const Shape& shape = shape_of(id);
  const ContainerRef container{id, &shape.stored};
  if (shape.has_keys()) {
    MapCursor cursor{tether_to(view_), container, {}, {}, true, {}};
    for (map_step(cursor, true); !cursor.at_end; map_step(cursor, true)) {
      const Raw value = shape.type.sort == Sort::set ? Raw{} : map_value(cursor);
      visit(map_key(cursor), value);
    }
  } else if (shape.type.sort == Sort::queue) {
    QueueCursor cursor{tether_to(view_), container};
    for (queue_step(cursor); cursor.value != ObjectId::null; queue_step(cursor))
      visit({}, queue_value(cursor));
  } else if (shape.type.sort == Sort::vector) {
    for (std::size_t i = 0, size = vector_size(view_, container); i < size; ++i) {
      visit({}, vector_get(view_, container, i));
    }
  }
}

std::vector<ObjectId> Contents::raw_parts(ObjectId id) {
  const Shape& shape = shape_of(id);
  const Raw header = bytes_of(id);
  if (!shape.is_raw_container() || shape.stored.header.kind != Kind::container ||
      header.find_first_not_of('\0') == Raw::npos) {
    return {};
  }
  std::vector<ObjectId> parts;
  if (header.size() == sizeof(VectorHeader)) {
    const auto vector = load<VectorHeader>(accessor_.try_read(id).bytes);
    if (vector.size == 0) return {};
    parts.push_back(vector.top);
  }
  bool is_vector = !parts.empty();
  for (std::size_t i = 0; is_vector && i < parts.size(); ++i) {
    const auto [bytes, tag] = accessor_.try_read(parts[i]);
    if (bytes != nullptr && tag.matches(vector_node_type) && parts.size() < table_top()) {
      std::ranges::remove_copy(load<VectorNode>(bytes), std::back_inserter(parts), ObjectId::null);
    } else if (bytes != nullptr && tag.matches(queue_end_type)) {
      // Had it any items, their type would be known.
      return {};
    } else {
      is_vector = bytes != nullptr && tag.name_hash() == vector_block_type.name_hash;
    }
  }
  if (is_vector) return parts;
  fail(Errc::corrupt, "the container {} in {} has no type that fits its elements; restore a backup",
       id_to_text(id), quote_path(accessor_.memory().region()));
}

}  // namespace shmtx::detail::dump
