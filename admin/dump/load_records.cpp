// Reads plain JSON objects into a map of records. A late line can change a field's type, from an
// integer to a double or to an optional. So one pass finds the type and keeps the lines in a
// temporary file, and a second stores them.
#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <map>

#include "admin/dump/load.hpp"
#include "base/assert.hpp"

namespace shmtx::detail::dump {
namespace {

constexpr std::size_t most_inferred_fields = 4096;
constexpr std::size_t most_inferred_levels = 64;

/// What has been seen at one place in the objects.
struct Seen {
  std::string name;
  std::string path;                ///< For messages, such as "address.city" or "tags[]".
  JsonKind kind = JsonKind::null;  ///< `natural` stands for any number.
  std::uint64_t first_line = 0;
  bool has_null = false;
  // The first line with a number of each of these sorts, or 0.
  std::uint64_t fraction_line = 0;
  std::uint64_t negative_line = 0;
  std::uint64_t large_line = 0;  ///< Too large for int64.
  std::vector<Seen> parts{};
  std::map<FieldTag, std::size_t> part_by_tag{};

  TypeDescription type() const {
    TypeDescription made{Sort::string};
    if (kind == JsonKind::boolean) made = {Sort::boolean, 1};
    if (kind == JsonKind::natural) {
      made = {fraction_line != 0 ? Sort::floating
              : large_line != 0  ? Sort::unsigned_integer
                                 : Sort::signed_integer,
              8};
    }
    if (kind == JsonKind::array) made = {Sort::list, 0, {parts.front().type()}};
    if (kind == JsonKind::object) {
      made = {Sort::record, 0, {}, name};
      for (const Seen& part : parts) made.parts.emplace_back(part.type()).field = part.name;
    }
    if (has_null) return {Sort::optional, 0, {std::move(made)}};
    return made;
  }
};

class Inference {
 public:
  explicit Inference(const Input& input) : input_(input) {}

  void add(Seen& seen, const JsonValue& json, std::size_t level) {
    if (level == most_inferred_levels) {
      fail(Errc::limit_exceeded, "it is nested over {} deep, which is the limit", level);
    }
    if (json.kind == JsonKind::null) return void(seen.has_null = true);
    const bool is_number = json.kind >= JsonKind::natural && json.kind <= JsonKind::real;
    const JsonKind kind = is_number ? JsonKind::natural : json.kind;
    if (seen.kind == JsonKind::null) {
      seen.kind = kind;
      seen.first_line = input_.line;
      if (kind == JsonKind::array) seen.parts.push_back({seen.name, seen.path + "[]"});
    } else if (seen.kind != kind) {
      constexpr std::array words{"", "true or false", "a number", "",
                                 "", "a string",      "an array", "an object"};
      refuse("the field {} has {}, but on line {} {}; a field has one type", excerpt(seen.path),
             json.in_words(), seen.first_line, words[raw(seen.kind)]);
    }
    if (json.kind == JsonKind::real && json.text.find_first_of(".eE") == std::string_view::npos) {
      refuse("the field {} has {}, which does not fit 64 bits; write it as a string",
             excerpt(seen.path), json.in_words());
    }
    if (is_number) add_number(seen, json);
    for (const JsonValue& item : json) {
      add(kind == JsonKind::array ? seen.parts.front() : field_of(seen, item.name), item,
          level + 1);
    }
  }

 private:
  void add_number(Seen& seen, const JsonValue& json) const {
    const auto note = [&](std::uint64_t& line, bool holds) {
      if (holds && line == 0) line = input_.line;
    };
    note(seen.fraction_line, json.kind == JsonKind::real);
    note(seen.negative_line, json.kind == JsonKind::negative);
    note(seen.large_line, json.kind == JsonKind::natural && json.number >> 63 != 0);
    if (seen.large_line == 0 || seen.negative_line == 0 || seen.fraction_line != 0) return;
    refuse(
        "the field {} has a negative integer on line {}, and one of 2^63 or more on line {}; no "
        "integer type holds both",
        excerpt(seen.path), seen.negative_line, seen.large_line);
  }

  Seen& field_of(Seen& record, std::string_view name) {
    const auto [place, is_new] = record.part_by_tag.try_emplace(tag_of(name), record.parts.size());
    if (is_new) {
      const std::string parent = record.path.empty() ? "" : record.path + ".";
      record.parts.push_back({std::string{name}, parent + std::string{name.substr(0, 64)}});
    }
    if (is_new && ++fields_ > most_inferred_fields) {
      fail(Errc::limit_exceeded, "the objects have over {} different fields, which is the limit",
           most_inferred_fields);
    }
    Seen& field = record.parts[place->second];
    if (field.name != name) {
      refuse("the fields {} and {} have the same hash; rename one", excerpt(field.name),
             excerpt(name));
    }
    return field;
  }

  const Input& input_;
  std::size_t fields_ = 0;
};

/// Texts with their line numbers, in a file that has no name.
class Spool {
 public:
  Spool() {
    std::string path = place_ / "shmtx-load-XXXXXX";
    const int descriptor = ::mkostemp(path.data(), O_CLOEXEC);
    check(descriptor >= 0);
    ::unlink(path.c_str());
    file_.reset(::fdopen(descriptor, "w+"));
    check(file_ != nullptr);
  }

  void write(std::uint64_t line, std::string_view text) {
    const Label label{line, text.size()};
    check(std::fwrite(&label, sizeof label, 1, file_.get()) == 1 &&
          std::fwrite(text.data(), 1, text.size(), file_.get()) == text.size());
  }

  void rewind() { check(std::fseek(file_.get(), 0, SEEK_SET) == 0); }

  bool read(std::uint64_t& line, std::string& text) {
    Label label{};
    if (std::fread(&label, sizeof label, 1, file_.get()) != 1) {
      check(std::ferror(file_.get()) == 0);
      return false;
    }
    line = label.line;
    text.resize(label.size);
    check(std::fread(text.data(), 1, text.size(), file_.get()) == text.size());
    return true;
  }

 private:
  struct Label {
    std::uint64_t line;
    std::uint64_t size;
  };
  struct Close {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  void check(bool succeeded) const {
    if (!succeeded) fail_system(errno, "use a temporary file in", place_);
  }

  std::filesystem::path place_ = std::filesystem::temp_directory_path();
  std::unique_ptr<std::FILE, Close> file_;
};

}  // namespace

void read_records(Load& load, const JsonValue& first) {
  first.as(JsonKind::object);
  if (!load.options.key || !load.options.name) {
    refuse("this is plain JSON; give --name for the map, and --key for the field that is its key");
  }
  const std::string& key_field = *load.options.key;
  Seen records{"Record", ""};
  Inference inference{load.input};
  Spool spool;
  for (const JsonValue* json = &first; json != nullptr; json = load.input.next_json()) {
    const JsonValue& key = json->at(key_field);
    if (key.kind != JsonKind::text && key.kind != JsonKind::natural &&
        key.kind != JsonKind::negative) {
      key.refuse_as("a string or an integer of up to 64 bits");
    }
    inference.add(records, *json, 0);
    spool.write(load.input.line, load.input.json_text());
  }

  load.input.line = 0;
  const Seen& keys = records.parts[records.part_by_tag.at(tag_of(key_field))];
  const Shape shape{{Sort::map, 0, {keys.type(), records.type()}}};
  SHMTX_ASSERT(decode_description(encode_description(shape.type)).has_value());
  const ObjectId map = load.target.add_container(load.take_name({}), shape);
  JsonParser parser;
  std::string key;
  std::string value;
  spool.rewind();
  for (std::string text; spool.read(load.input.line, text);) {
    const JsonValue& json = parser.parse(text);
    key_from_json(key, shape.key(), json.at(key_field), load.target);
    element_from_json(value, shape.element(), json, load.target);
    load.add_entry(map, shape, key, value);
  }
}

}  // namespace shmtx::detail::dump
