#include "admin/dump/dump.hpp"

#include <shmtx/detail/map_range.hpp>
#include <shmtx/vector.hpp>
#include <unordered_map>

#include "admin/dump/contents.hpp"
#include "admin/dump/json_text.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/types/description.hpp"

namespace shmtx::detail::dump {
namespace {

/// The fields `key` and `value`, or the one of them that the container has.
void append_entry(std::string& out, const Shape& shape, Raw key, Raw value) {
  Links unchanged;
  if (shape.has_keys()) append_key_json(out += R"("key":)", shape.key(), key, unchanged);
  if (shape.type.sort == Sort::set) return;
  append_element_json(out += shape.has_keys() ? R"(,"value":)" : R"("value":)", shape.element(),
                      value, unchanged);
}

std::optional<Raw> find_entry(Contents& contents, ObjectId id, const Lookup& lookup) {
  const Shape& shape = contents.shape_of(id);
  const ContainerRef container{id, &shape.stored};
  if (!shape.is_container())
    refuse("{} is {}, which has no keys", quote(lookup.name), shape.in_words());
  std::string key = *lookup.key;
  if (shape.has_keys()) {
    try {
      Links unchanged;
      if (shape.key().sort != Sort::string || lookup.key_is_json) {
        key_from_json(key, shape.key(), JsonParser{}.parse(*lookup.key), unchanged);
      }
    } catch (const Error& error) {
      refuse("the keys of {} are {}, given as JSON, and {} is not one: {}", quote(lookup.name),
             to_text(shape.key()), excerpt(*lookup.key), error.what());
    }
    return map_get(contents.view(), container, key);
  }
  const std::optional<std::uint64_t> index = whole_number(key);
  if (!index)
    refuse("{} has positions from 0 on, and {} is not one", quote(lookup.name), excerpt(key));
  if (index >= contents.count_entries(id)) return std::nullopt;
  if (shape.type.sort == Sort::vector) return vector_get(contents.view(), container, *index);
  std::optional<Raw> found;
  std::uint64_t position = 0;
  contents.for_each_entry(id, [&](Raw, Raw value) {
    if (position++ == index) found = value;
  });
  return found;
}

void write_entries_as_array(Contents& contents, ObjectId id, Output& out) {
  const Shape& shape = contents.shape_of(id);
  Links unchanged;
  bool is_first = true;
  out.text += '[';
  contents.for_each_entry(id, [&](Raw key, Raw value) {
    if (!std::exchange(is_first, false)) out.text += ',';
    out.end_line();
    if (shape.type.sort == Sort::set) return append_key_json(out.text, shape.key(), key, unchanged);
    if (!shape.has_keys()) return append_element_json(out.text, shape.element(), value, unchanged);
    append_entry(out.text += '{', shape, key, value);
    out.text += '}';
  });
  out.text += is_first ? "]" : "\n]";
}

void list_records(const TypeDescription& type, std::vector<std::string>& records) {
  if (type.sort == Sort::record && !type.parts.empty()) {
    std::string text = printable(type.name) + " {";
    for (const TypeDescription& part : type.parts) {
      text += fmt::format(" {}: {},", printable(part.field), to_text(part));
    }
    text.back() = ' ';
    text += '}';
    if (std::ranges::find(records, text) == records.end()) records.push_back(std::move(text));
  }
  for (const TypeDescription& part : type.parts) list_records(part, records);
}

}  // namespace

std::vector<Listing> list_names(const View& view, std::string_view prefix) {
  Contents contents{view};
  std::vector<Listing> listings;
  for (const std::string& name : view.names(prefix)) {
    const ObjectId id = contents.named(name);
    listings.push_back({name, contents.shape_of(id).in_words(), contents.count_entries(id), {}});
    list_records(contents.shape_of(id).type, listings.back().records);
  }
  return listings;
}

void write_value(const View& view, const Lookup& lookup, Output& out) {
  Contents contents{view};
  const std::optional<ObjectId> given = id_from_text(lookup.name);
  const bool by_id = given && find_name(contents.accessor(), lookup.name) == ObjectId::null;
  const ObjectId id = by_id ? *given : contents.named(lookup.name);
  const Shape& shape = contents.shape_of(id);
  Links unchanged;
  if (lookup.key) {
    const std::optional<Raw> value = find_entry(contents, id, lookup);
    if (!value)
      fail(Errc::invalid_ref, "{} has no entry {}", quote(lookup.name), excerpt(*lookup.key));
    if (shape.type.sort == Sort::set) {
      out.text += "true";
    } else {
      append_element_json(out.text, shape.element(), *value, unchanged);
    }
  } else if (shape.is_container()) {
    write_entries_as_array(contents, id, out);
  } else if (shape.is_raw_container()) {
    refuse("the region does not know the type of {}; `shmtx dump` gives its bytes",
           quote(lookup.name));
  } else {
    append_element_json(out.text, shape.type, contents.bytes_of(id), unchanged);
  }
  out.end_line();
  out.flush();
}

// All objects come before all entries, so that a loader knows every id before it fills containers.
void write_dump(const View& view, const std::vector<std::string>& names, Output& out,
                FunctionRef<void(double)> progress) {
  Contents contents{view};
  const std::vector<bool> selected = select_objects(contents, names);
  std::unordered_map<ObjectId, std::string_view> name_of;
  for_each_name(contents.accessor(),
                [&](std::string_view name, ObjectId id) { name_of[id] = name; });

  std::size_t lines = 0;
  const auto end_line = [&] {
    out.text += '}';
    out.end_line();
    if (++lines % 4096 == 0)
      progress(std::min(0.99, static_cast<double>(lines) / contents.table_top()));
  };
  std::size_t table_top = selected.size();
  while (table_top > built_in_objects + 1 && !selected[table_top - 1]) --table_top;
  out.text += fmt::format(R"({{"shmtx_dump":{},"table":{})", dump_version, table_top);
  end_line();

  std::vector<ObjectId> containers;
  Links unchanged;
  contents.for_each_object([&](ObjectId id, Object<const std::byte>) {
    if (!selected[raw(index_of(id))]) return;
    const Shape& shape = contents.shape_of(id);
    out.text += fmt::format(R"({{"object":"{}")", id_to_text(id));
    if (name_of.contains(id)) append_json_text(out.text += R"(,"name":)", name_of[id]);
    append_shape(out.text, shape);
    if (shape.is_container()) {
      containers.push_back(id);
    } else {
      std::string bytes{contents.bytes_of(id)};
      // An empty container is a zeroed header.
      if (shape.stored.header.kind == Kind::container && contents.count_entries(id) == 0U)
        bytes.assign(bytes.size(), '\0');
      append_element_json(out.text += R"(,"value":)", shape.type, bytes, unchanged);
    }
    end_line();
  });

  for (const ObjectId id : containers) {
    const Shape& shape = contents.shape_of(id);
    std::string start = name_of.contains(id) ? R"({"name":)" : R"({"object":)";
    append_json_text(start, name_of.contains(id) ? std::string{name_of[id]} : id_to_text(id));
    start += ',';
    contents.for_each_entry(id, [&](Raw key, Raw value) {
      append_entry(out.text += start, shape, key, value);
      end_line();
    });
  }
  out.text += R"({"end":true)";
  end_line();
  out.flush();
}

}  // namespace shmtx::detail::dump
