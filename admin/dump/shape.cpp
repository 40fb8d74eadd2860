#include "admin/dump/shape.hpp"

#include "admin/dump/json_text.hpp"
#include "runtime/containers/vector_layout.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail::dump {
namespace {

constexpr std::array<std::string_view, raw(Sort::last) + 1> sort_names{"plain",
                                                                       "bool",
                                                                       "char",
                                                                       "int",
                                                                       "uint",
                                                                       "float",
                                                                       "string",
                                                                       "ref",
                                                                       "date",
                                                                       "enum",
                                                                       "duration",
                                                                       "time_point",
                                                                       "list",
                                                                       "array",
                                                                       "optional",
                                                                       "dictionary",
                                                                       "tuple",
                                                                       "record",
                                                                       "enclosing_record",
                                                                       "Map",
                                                                       "Set",
                                                                       "Queue",
                                                                       "Vector"};

std::uint64_t tag_bits(const ObjectType& type) { return TypeTag{type, type.size}.bits(); }

ContainerType implied_type(const TypeDescription& type) {
  if (type.sort < Sort::map) return {type_of_element(type), {}};
  const std::string_view sort = sort_names[raw(type.sort)];
  const ObjectType element =
      type.sort == Sort::set ? string_type : type_of_element(type.parts.back());
  if (type.sort > Sort::set) return container_type(sort, 16, element);
  const TypeDescription& key = type.parts.front();
  const bool simple = is_integer(key.sort) || key.sort == Sort::string;
  return container_type(sort, 8, element, simple ? type_of_element(key) : composite_key_type);
}

bool is_as_implied(const Shape& shape) {
  return tag_bits(shape.stored.header) == tag_bits(implied_type(shape.type).header);
}

void append_type(std::string& out, const TypeDescription& type) {
  out += '{';
  if (!type.field.empty()) {
    append_json_text(out += R"("field":)", type.field);
    out += ',';
  }
  out += fmt::format(R"("is":"{}")", sort_names[raw(type.sort)]);
  if (!type.name.empty()) append_json_text(out += R"(,"name":)", type.name);
  if (type.size != 0) out += fmt::format(R"(,"size":{})", type.size);
  if (type.alignment != 0) out += fmt::format(R"(,"alignment":{})", type.alignment);
  for (const TypeDescription& part : type.parts) {
    append_type(out += &part == type.parts.data() ? R"(,"of":[)" : ",", part);
  }
  out += type.parts.empty() ? "}" : "]}";
}

/// What `decode_description` leaves unchecked, and readers of values rely on.
bool is_possible(const TypeDescription& type) {
  if (type.sort == Sort::plain) {
    return std::has_single_bit(type.alignment) && type.alignment <= limits::object_alignment &&
           type.size > 0 && type.size <= limits::object_bytes;
  }
  if (type.sort == Sort::boolean || type.sort == Sort::character) return type.size == 1;
  if (type.sort != Sort::record) return type.sort != Sort::floating || type.size >= sizeof(float);
  std::vector<FieldTag> tags;
  tags.reserve(type.parts.size());
  for (const TypeDescription& part : type.parts) tags.push_back(tag_of(part.field));
  std::ranges::sort(tags);
  return std::ranges::adjacent_find(tags) == tags.end() &&
         std::ranges::all_of(type.parts, is_utf8, &TypeDescription::field);
}

TypeDescription type_from_json(const JsonValue& json) {
  json.allow_only({"field", "is", "name", "size", "alignment", "of"});
  const auto* sort = std::ranges::find(sort_names, json.at("is").as(JsonKind::text).text);
  if (sort == sort_names.end()) json.at("is").refuse_as("a sort of type");
  TypeDescription type{static_cast<Sort>(sort - sort_names.begin())};
  std::string room;
  if (const JsonValue* field = json.find("field")) type.field = field->as_bytes(room);
  if (const JsonValue* name = json.find("name")) type.name = name->as_bytes(room);
  if (const JsonValue* size = json.find("size")) type.size = size->as_uint32();
  if (const JsonValue* alignment = json.find("alignment")) type.alignment = alignment->as_uint32();
  if (const JsonValue* parts = json.find("of")) {
    for (const JsonValue& part : parts->as(JsonKind::array))
      type.parts.push_back(type_from_json(part));
  }
  if (!is_possible(type)) refuse("the type has an impossible {}", *sort);
  return type;
}

/// A tag may say more than the type does, but not give the object another layout.
void take_tag(const JsonValue& json, ObjectType& type, bool is_header) {
  const std::optional<std::uint64_t> bits = whole_number(json.as(JsonKind::text).text, 16);
  const TypeTag tag{bits.value_or(0)};
  const ObjectType given = type_in_tag(tag);
  const bool has_link = is_header && has_description_link(tag) && tag.size() % 16 == type.size % 16;
  const bool is_vector_part = given.name_hash == vector_node_type.name_hash ||
                              given.name_hash == vector_block_type.name_hash;
  if (!bits || tag_bits(given) != *bits || (given.size != type.size && !has_link) ||
      given.alignment > limits::object_alignment ||
      (given.kind == Kind::internal && !is_vector_part) ||
      (is_header &&
       (given.kind != Kind::container || given.name_hash == 0 || given.alignment != 8))) {
    json.refuse_as("a tag that fits the type");
  }
  type = given;
}

}  // namespace

ObjectType type_in_tag(TypeTag tag) {
  return {tag.size(), tag.alignment(), tag.kind(), tag.name_hash(), {}};
}

ObjectType type_of_element(const TypeDescription& type) {
  const auto scalar = [](std::size_t size, Kind kind) {
    return ObjectType{size, size, kind, 0, {}};
  };
  switch (type.sort) {
    case Sort::plain:
      return {
          type.size, type.alignment, Kind::other, type.name.empty() ? 0 : hash_name(type.name), {}};
    case Sort::boolean:
    case Sort::unsigned_integer:
      return scalar(type.size, Kind::unsigned_integer);
    case Sort::character:
    case Sort::signed_integer:
      return scalar(type.size, Kind::signed_integer);
    case Sort::floating:
      return scalar(type.size, Kind::floating);
    case Sort::string:
      return string_type;
    case Sort::record:
      return record_type;
    case Sort::ref:
      return scalar(sizeof(ObjectId), Kind::ref);
    default:
      if (!is_link(type.sort)) refuse("{} can only be a part of a record or key", to_text(type));
      return scalar(sizeof(ObjectId), Kind::container);
  }
}

TypeDescription description_of(const ObjectType& type) {
  if (type.kind == Kind::string) return {Sort::string};
  const auto size = static_cast<std::uint32_t>(type.size);
  if (size <= 8 && size == type.alignment && type.name_hash == 0) {
    if (type.kind == Kind::signed_integer) return {Sort::signed_integer, size};
    if (type.kind == Kind::unsigned_integer) return {Sort::unsigned_integer, size};
    if (type.kind == Kind::floating && size >= sizeof(float)) return {Sort::floating, size};
    if ((type.kind == Kind::ref || type.kind == Kind::container) && size == 8) return {Sort::ref};
  }
  return describe_plain(type);
}

Shape::Shape(TypeDescription description)
    : type(std::move(description)), stored(implied_type(type)) {}

bool Shape::is_raw_container() const {
  return type.sort == Sort::plain &&
         (stored.header.kind == Kind::container || stored.header.kind == Kind::internal);
}

bool Shape::links_to_description() const {
  const auto has_link = [](const ObjectType& header) {
    return has_description_link(TypeTag{tag_bits(header)});
  };
  return has_link(stored.header) && has_link(implied_type(type).header);
}

std::string Shape::description_for_name() const {
  const bool says_more = is_container() ? !links_to_description() : !type.name.empty();
  return says_more && is_as_implied(*this) ? encode_description(type) : "";
}

std::string Shape::in_words() const {
  if (is_raw_container()) return "container of unknown type";
  return type.sort == Sort::ref && stored.header.kind == Kind::container ? "container handle"
                                                                         : to_text(type);
}

void append_shape(std::string& out, const Shape& shape) {
  append_type(out += R"(,"type":)", shape.type);
  if (is_as_implied(shape)) return;
  out += fmt::format(R"(,"tag":"{:x}")", tag_bits(shape.stored.header));
  if (shape.is_container())
    out += fmt::format(R"(,"element_tag":"{:x}")", tag_bits(shape.stored.element));
}

Shape shape_from_json(const JsonValue& line) {
  const auto type = decode_description(encode_description(type_from_json(line.at("type"))));
  if (!type)
    refuse("the type is malformed: a size or a number of parts is wrong, or it is too deep");
  Shape shape{*type};
  if (shape.stored.header.size == 0) refuse("only a container can hold a {}", to_text(*type));
  if (const JsonValue* tag = line.find("tag"))
    take_tag(*tag, shape.stored.header, shape.is_container());
  if (const JsonValue* tag = line.find("element_tag")) take_tag(*tag, shape.stored.element, false);
  return shape;
}

}  // namespace shmtx::detail::dump
