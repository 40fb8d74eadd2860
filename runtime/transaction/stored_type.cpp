#include "runtime/transaction/stored_type.hpp"

#include "base/codec.hpp"
#include "base/fail.hpp"
#include "runtime/transaction/names.hpp"

namespace shmtx::detail {

namespace {

struct Candidate {
  ObjectType type;
  TypeDescription description;
};

template <class... Types>
std::vector<Candidate> candidates() {
  return {Candidate{element_type<Types>(), describe_element<Types>(false)}...};
}

std::string in_words(const TypeDescription& type) {
  return (type.sort == Sort::plain ? "" : "container ") + to_text(type);
}

}  // namespace

std::optional<TypeDescription> guess_container(TypeTag header) {
  const std::vector<Candidate> keys =
      candidates<std::string, std::int8_t, std::int16_t, std::int32_t, std::int64_t, std::uint8_t,
                 std::uint16_t, std::uint32_t, std::uint64_t>();
  std::vector<Candidate> elements = candidates<float, double, Ref<int>>();
  elements.insert(elements.end(), keys.begin(), keys.end());
  constexpr std::size_t largest_tried_bytes = 512;
  for (std::size_t alignment = 1; alignment <= alignof(std::max_align_t); alignment *= 2) {
    for (std::size_t size = alignment; size <= largest_tried_bytes; size += alignment) {
      const ObjectType plain{size, alignment, Kind::other, 0, {}};
      elements.push_back({plain, describe_plain(plain)});
    }
  }
  for (const auto& [element, description] : elements) {
    for (const auto& [sort, name] : {std::pair{Sort::queue, "Queue"}, {Sort::vector, "Vector"}}) {
      if (header.matches(container_type(name, 16, element).header))
        return {{sort, 0, {description}}};
    }
    for (const Candidate& key : keys) {
      if (header.matches(container_type("Map", 8, element, key.type).header)) {
        return {{Sort::map, 0, {key.description, description}}};
      }
    }
  }
  return std::nullopt;
}

std::optional<TypeDescription> read_description(ObjectAccessor& accessor, DescriptionLink link) {
  if (link.description == ObjectId::null) return std::nullopt;
  const auto [bytes, type] = accessor.try_read(link.description);
  std::optional<TypeDescription> description;
  if (bytes != nullptr && type.matches(description_type)) {
    description = decode_description(text_of({bytes, type.size()}));
  }
  if (description) return description;
  fail(Errc::corrupt, "the description of a container in {} is malformed; restore a backup",
       quote_path(accessor.memory().region()));
}

std::optional<TypeDescription> stored_description(ObjectAccessor& accessor, ObjectId id) {
  const Object<const std::byte> object = accessor.try_read(id);
  if (has_description_link(object.type))
    return read_description(accessor, description_link(object));
  if (!object.type.is_named() || object.type.name_hash() == 0 ||
      object.type.kind() == Kind::internal) {
    return std::nullopt;
  }
  const auto name_hash = load<std::uint64_t>(object.bytes + object.type.size());
  return decode_description(description_in_name(accessor, name_hash, id));
}

std::string describe(TypeTag type) {
  return shape_in_words(type.size(), type.alignment(), type.kind());
}

std::string describe_object(ObjectAccessor& accessor, ObjectId id) {
  const std::optional<TypeDescription> stored = stored_description(accessor, id);
  return stored ? in_words(*stored) : describe(accessor.try_read(id).type);
}

void fail_type(ObjectAccessor& accessor, const std::string& what, ObjectId id,
               const ObjectType& asked) {
  const TypeTag found = accessor.try_read(id).type;
  const bool is_container = found.kind() == Kind::container && found.name_hash() != 0;
  std::optional<TypeDescription> stored;
  // The search for a description reads names, and so must not be made for one of their nodes.
  if (asked.kind != Kind::internal) stored = stored_description(accessor, id);
  if (!stored && is_container) stored = guess_container(found);

  std::string_view difference;
  if (found.name_hash() != asked.name_hash) {
    difference = is_container             ? ", with other element types or of another sort"
                 : found.name_hash() == 0 ? ", with no type_name"
                                          : ", with another type_name";
  }
  const std::string own =
      asked.describe != nullptr
          ? to_text(asked.describe())
          : fmt::format("{}({})", asked.name.empty() ? "" : quote(asked.name) + " ",
                        shape_in_words(asked.size, asked.alignment, asked.kind));
  fail(Errc::type_mismatch, "{} in {} was created as {}{}, not as {}; use its own type", what,
       quote_path(accessor.memory().region()),
       stored ? in_words(*stored) : "(" + describe(found) + ")", difference, own);
}

}  // namespace shmtx::detail
