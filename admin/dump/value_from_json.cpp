#include <charconv>
#include <shmtx/detail/field.hpp>

#include "admin/dump/json_text.hpp"
#include "admin/dump/value_json.hpp"

namespace shmtx::detail::dump {
namespace {

/// Unset for an integer that the type would round, and a number that is out of its range.
template <class Real>
std::optional<std::uint64_t> real_from_json(const JsonValue& json) {
  Real value{};
  if (json.kind == JsonKind::real) {
    const char* end = json.text.data() + json.text.size();
    if (std::from_chars(json.text.data(), end, value).ec != std::errc{}) return std::nullopt;
  } else if (json.kind == JsonKind::natural || json.kind == JsonKind::negative) {
    const bool negative = json.kind == JsonKind::negative;
    const std::uint64_t size = negative ? 0 - json.number : json.number;
    if (size != 0 && (size >> std::countr_zero(size)) >> std::numeric_limits<Real>::digits != 0)
      return std::nullopt;
    value = negative ? -static_cast<Real>(size) : static_cast<Real>(size);
  } else if (json.text == "Infinity" || json.text == "-Infinity") {
    value = std::numeric_limits<Real>::infinity();
    if (json.text[0] == '-') value = -value;
  } else if (json.text == "NaN") {
    return usual_nan(sizeof value);
  } else {
    const auto bits =
        json.text.starts_with("NaN:") ? whole_number(json.text.substr(4), 16) : std::nullopt;
    return bits <= std::numeric_limits<BitsOf<Real>>::max() ? bits : std::nullopt;
  }
  return std::bit_cast<BitsOf<Real>>(value);
}

std::uint64_t integer_from_json(const JsonValue& json, std::uint32_t size, bool has_sign) {
  const std::uint64_t most = ~std::uint64_t{0} >> (64 - 8 * size + has_sign);
  const bool fits = json.kind == JsonKind::natural
                        ? json.number <= most
                        : json.kind == JsonKind::negative && has_sign && ~json.number <= most;
  if (!fits) json.refuse_as(fmt::format("{}int{}", has_sign ? "" : "u", 8 * size));
  return json.number;
}

std::int32_t date_from_json(const JsonValue& json) {
  std::string_view rest = json.as(JsonKind::text).text;
  const bool negative = rest.starts_with('-');
  rest.remove_prefix(negative ? 1 : 0);
  const auto take = [&](std::size_t end, std::uint64_t most) {
    const std::optional<std::uint64_t> number = whole_number(rest.substr(0, end));
    if (!number || *number > most || end > rest.size()) json.refuse_as("a date such as 2024-02-29");
    rest.remove_prefix(std::min(end + 1, rest.size()));
    return static_cast<std::int32_t>(*number);
  };
  const std::int32_t year = take(rest.find('-'), negative ? 32768 : 32767);
  const std::int32_t month = take(rest.find('-'), 255);
  return (negative ? -year : year) * 65536 + month * 256 + take(rest.size(), 255);
}

class JsonReader {
 public:
  explicit JsonReader(Links& links) : links_(links) {}

  /// An integer in two's complement, the bits of a floating-point number, or an id.
  std::uint64_t scalar(const TypeDescription& type, const JsonValue& json) {
    if (type.sort == Sort::boolean) return json.as(JsonKind::boolean).number;
    if (is_integer(type.sort)) return integer_from_json(json, type.size, is_signed(type.sort));
    if (type.sort == Sort::floating) {
      const auto bits =
          type.size == sizeof(float) ? real_from_json<float>(json) : real_from_json<double>(json);
      if (!bits) json.refuse_as(fmt::format("a number that a {} holds", to_text(type)));
      return *bits;
    }
    if (!is_link(type.sort)) refuse("a record cannot have a field of type {}", to_text(type));
    if (json.kind == JsonKind::null) return 0;
    const JsonValue* text = json.find("ref");
    const std::optional<ObjectId> id = text != nullptr ? id_from_text(text->text) : std::nullopt;
    if (!id) json.refuse_as(R"(null or {"ref":"INDEX.GENERATION"})");
    return raw(links_.translate(*id));
  }

  void key_part(std::string& key, const TypeDescription& type, const JsonValue& json) {
    if (is_integer(type.sort)) {
      const std::uint64_t sign = std::uint64_t{is_signed(type.sort)} << (8 * type.size - 1);
      append_key_number(key, scalar(type, json) ^ sign, type.size);
    } else if (type.sort == Sort::ref) {
      append_key_number(key, scalar(type, json), sizeof(ObjectId));
    } else if (type.sort == Sort::string) {
      append_key_text(key, json.as_bytes(room_));
    } else if (is_wrapper(type.sort)) {
      key_part(key, type.parts[0], json);
    } else if (type.sort == Sort::array || type.sort == Sort::tuple) {
      for_each_item(type, json,
                    [&](const auto& part, const auto& item) { key_part(key, part, item); });
    } else {
      refuse("a key cannot be a {}", to_text(type));
    }
  }

  void field(const TypeDescription& type, const JsonValue& json, const Scope* scope) {
    switch (type.sort) {
      case Sort::record:
        return record({&type, scope}, json);
      case Sort::enclosing_record:
        return record(scope->out(type.size), json);
      case Sort::string:
        return out.text(json.as_bytes(room_));
      case Sort::dictionary:
        return dictionary(type, json, scope);
      case Sort::enumeration:
      case Sort::duration:
      case Sort::time_point:
        return field(type.parts[0], json, scope);
      case Sort::list:
      case Sort::array:
      case Sort::optional:
      case Sort::tuple:
        return sequence(type, json, scope);
      case Sort::date:
        return write_integer(out, date_from_json(json));
      case Sort::character:
        return write_integer(out, integer_from_json(json, 1, false));
      case Sort::floating:
        return out.head(Wire::floating, scalar(type, json));
      case Sort::signed_integer:
        return write_integer(out, static_cast<std::int64_t>(scalar(type, json)));
      default:
        return write_integer(out, scalar(type, json));
    }
  }

  RecordWriter out;

 private:
  static void check_count(const TypeDescription& type, const JsonValue& json, std::size_t count) {
    const std::size_t needed = type.sort == Sort::list    ? count
                               : type.sort == Sort::array ? type.size
                                                          : type.parts.size();
    if (count != needed) json.refuse_as(fmt::format("an array of {}", needed));
  }

  template <class Visit>
  static void for_each_item(const TypeDescription& type, const JsonValue& json, Visit visit) {
    check_count(type, json, json.as(JsonKind::array).number);
    std::size_t i = 0;
    for (const JsonValue& item : json) visit(type.parts[i++ % type.parts.size()], item);
  }

  void record(const Scope& scope, const JsonValue& json) {
    const std::vector<TypeDescription>& fields = scope.record->parts;
    out.enter_record(json.as(JsonKind::object).number);
    // Fields mostly come in the type's order. Only one that goes back can be there twice.
    auto unseen = fields.begin();
    for (const JsonValue& item : json) {
      auto part = std::ranges::find(unseen, fields.end(), item.name, &TypeDescription::field);
      if (part != fields.end()) {
        unseen = part + 1;
      } else {
        json.find(item.name);
        part = std::ranges::find(fields, item.name, &TypeDescription::field);
        if (part == fields.end())
          refuse("the {} has no field {}", to_text(*scope.record), excerpt(item.name));
      }
      out.tag(tag_of(item.name));
      field(*part, item, &scope);
    }
    out.leave_record();
  }

  void sequence(const TypeDescription& type, const JsonValue& json, const Scope* scope) {
    if (type.sort == Sort::optional) {
      if (json.kind == JsonKind::null) return out.head(Wire::list, 0);
      if (!can_be_null(type.parts[0])) {
        out.head(Wire::list, 1);
        return field(type.parts[0], json, scope);
      }
    } else if (type.sort != Sort::tuple && json.kind == JsonKind::object &&
               (is_integer(type.parts[0].sort) || type.parts[0].sort == Sort::enumeration)) {
      check_count(type, json, json.as_bytes(room_).size());
      return out.text(room_);
    }
    out.head(Wire::list, json.number);
    for_each_item(type, json,
                  [&](const auto& part, const auto& item) { field(part, item, scope); });
  }

  void dictionary(const TypeDescription& type, const JsonValue& json, const Scope* scope) {
    const bool is_object = json.kind == JsonKind::object && type.parts[0].sort == Sort::string;
    out.head(Wire::dictionary, is_object ? json.number : json.as(JsonKind::array).number);
    for (const JsonValue& entry : json) {
      if (is_object) {
        out.text(entry.name);
        field(type.parts[1], entry, scope);
      } else {
        for_each_item(type, entry,
                      [&](const auto& part, const auto& item) { field(part, item, scope); });
      }
    }
  }

  Links& links_;
  std::string room_;
};

void bytes_from_json(std::string& out, const JsonValue& json) {
  if (json.kind == JsonKind::text) return void(out = json.text);
  json.as_bytes(out);
}

}  // namespace

void key_from_json(std::string& out, const TypeDescription& type, const JsonValue& json,
                   Links& links) {
  if (type.sort == Sort::string) return bytes_from_json(out, json);
  out.clear();
  JsonReader reader{links};
  if (!is_integer(type.sort)) return reader.key_part(out, type, json);
  append_key_number(out, reader.scalar(type, json) ^ std::uint64_t{is_signed(type.sort)} << 63, 8);
}

void element_from_json(std::string& out, const TypeDescription& type, const JsonValue& json,
                       Links& links) {
  if (type.sort == Sort::string) return bytes_from_json(out, json);
  if (type.sort == Sort::plain) {
    bytes_from_json(out, json);
    if (out.size() != type.size)
      refuse("the value has {} bytes, and its type {}", out.size(), type.size);
    return links.inspect(out);
  }
  JsonReader reader{links};
  if (type.sort == Sort::record) {
    reader.field(type, json, nullptr);
    out = reader.out.bytes();
  } else {
    const std::uint64_t bits = reader.scalar(type, json);
    out.assign(reinterpret_cast<const char*>(&bits), type_of_element(type).size);
  }
}

}  // namespace shmtx::detail::dump
