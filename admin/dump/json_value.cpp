#include "admin/dump/json_value.hpp"

#include <nlohmann/json.hpp>

#include "admin/dump/json_scan.hpp"
#include "admin/dump/json_text.hpp"
#include "base/bytes.hpp"

namespace shmtx::detail::dump {

std::string excerpt(std::string_view text) {
  constexpr std::size_t most_bytes = 60;
  return quote(text.substr(0, most_bytes)) + (text.size() > most_bytes ? "..." : "");
}

const JsonValue* JsonValue::find(std::string_view member) const {
  if (kind != JsonKind::object) return nullptr;
  const JsonValue* found = nullptr;
  for (const JsonValue& item : *this) {
    if (item.name != member) continue;
    if (found != nullptr) refuse("the field {} is there twice", excerpt(member));
    found = &item;
  }
  return found;
}

const JsonValue& JsonValue::at(std::string_view member) const {
  const JsonValue* found = as(JsonKind::object).find(member);
  if (found == nullptr) refuse("the field {} is missing", excerpt(member));
  return *found;
}

const JsonValue& JsonValue::as(JsonKind expected) const {
  constexpr std::array words{"null",     "true or false", "a whole number", "a negative number",
                             "a number", "a string",      "an array",       "an object"};
  if (kind != expected) refuse_as(words[raw(expected)]);
  return *this;
}

std::uint32_t JsonValue::as_uint32() const {
  if (as(JsonKind::natural).number >> 32 != 0) refuse_as("uint32");
  return static_cast<std::uint32_t>(number);
}

std::string_view JsonValue::as_bytes(std::string& room) const {
  if (kind == JsonKind::text) return text;
  const JsonValue* digits = find("hex");
  if (digits == nullptr || number != 1) refuse_as(R"(a string or {"hex":...})");
  room.clear();
  if (!append_from_hex(room, digits->as(JsonKind::text).text)) {
    digits->refuse_as("pairs of hexadecimal digits");
  }
  return room;
}

void JsonValue::allow_only(std::initializer_list<std::string_view> members) const {
  for (const JsonValue& item : as(JsonKind::object)) {
    if (std::ranges::find(members, item.name) == members.end()) {
      refuse("the field {} has no meaning here", excerpt(item.name));
    }
  }
}

std::string JsonValue::in_words() const {
  switch (kind) {
    case JsonKind::null:
      return "null";
    case JsonKind::boolean:
      return number != 0 ? "true" : "false";
    case JsonKind::natural:
      return std::to_string(number);
    case JsonKind::negative:
      return std::to_string(static_cast<std::int64_t>(number));
    case JsonKind::real:
      return "the number " + excerpt(text);
    case JsonKind::text:
      return "the string " + excerpt(text);
    case JsonKind::array:
      return fmt::format("an array of {}", number);
    default:
      return "an object";
  }
}

void JsonValue::refuse_as(std::string_view expected) const {
  refuse("{} is {}, where {} is needed", name.empty() ? "a value" : "the field " + excerpt(name),
         in_words(), expected);
}

/// Takes the events of nlohmann's parser.
class JsonParser::Builder {
 public:
  Builder(JsonParser& parser, std::string_view text) : parser_(parser), text_(text) {}

  bool null() { return add({JsonKind::null}); }
  bool boolean(bool value) { return add({JsonKind::boolean, 1, value ? 1U : 0U}); }
  bool number_unsigned(std::uint64_t value) { return add({JsonKind::natural, 1, value}); }
  bool number_integer(std::int64_t value) {
    return add(
        {value < 0 ? JsonKind::negative : JsonKind::natural, 1, static_cast<std::uint64_t>(value)});
  }
  bool number_float(double /*value*/, const std::string& digits) {
    return add({JsonKind::real, 1, 0, keep(digits)});
  }
  bool string(const std::string& text) { return add({JsonKind::text, 1, 0, keep(text)}); }
  static bool binary(const nlohmann::json::binary_t& /*bytes*/) { return false; }
  bool key(const std::string& text) {
    name_ = keep(text);
    return true;
  }
  bool start_object(std::size_t /*count*/) { return open(JsonKind::object); }
  bool start_array(std::size_t /*count*/) { return open(JsonKind::array); }
  bool end_object() { return end_array(); }
  bool end_array() {
    const std::size_t first = parser_.open_.back();
    parser_.open_.pop_back();
    parser_.values_[first].span = static_cast<std::uint32_t>(parser_.values_.size() - first);
    return true;
  }

  bool parse_error(std::size_t position, const std::string& token, const std::exception& error) {
    parser_.stopped_at_ = position > 0 ? position - 1 : 0;
    const std::string_view rest = text_.substr(std::min(parser_.stopped_at_, text_.size()));
    if (rest.starts_with("NaN") || rest.starts_with("Infinity")) {
      refuse("JSON has no NaN or Infinity; write null in its place");
    }
    // Its message has a position that is not the file's, and may quote a very long token.
    std::string_view cause = error.what();
    cause = cause.substr(0, std::min(cause.find("; last read"), cause.find(" parsing '")));
    const std::size_t dash = cause.find(" - ");
    cause.remove_prefix(dash != std::string_view::npos ? dash + 3 : cause.find(' ') + 1);
    if (cause.find("UTF-8") != std::string_view::npos) {
      refuse("the text is not UTF-8; save the file as UTF-8, or convert it with iconv");
    }
    constexpr std::size_t shown_bytes = 30;
    refuse("this is not JSON: {}, at {}", cause,
           quote(token.substr(token.size() - std::min(token.size(), shown_bytes))));
  }

 private:
  /// `strings_` has room for all of the text, so it never moves.
  std::string_view keep(const std::string& text) {
    parser_.strings_ += text;
    return std::string_view{parser_.strings_}.substr(parser_.strings_.size() - text.size());
  }

  bool add(JsonValue value) {
    if (parser_.values_.size() == most_json_values) {
      fail(Errc::limit_exceeded, "it has over {} values, which is the limit", most_json_values);
    }
    if (!parser_.open_.empty()) ++parser_.values_[parser_.open_.back()].number;
    value.name = std::exchange(name_, {});
    parser_.values_.push_back(value);
    return true;
  }

  bool open(JsonKind kind) {
    if (parser_.open_.size() == most_json_levels) {
      fail(Errc::limit_exceeded, "it is nested over {} deep, which is the limit", most_json_levels);
    }
    add({kind});
    parser_.open_.push_back(parser_.values_.size() - 1);
    return true;
  }

  JsonParser& parser_;
  std::string_view text_;
  std::string_view name_;
};

const JsonValue& JsonParser::parse(std::string_view text) {
  return scan_simple_json(text, values_) ? values_.front() : parse_fully(text);
}

const JsonValue& JsonParser::parse_fully(std::string_view text) {
  values_.clear();
  open_.clear();
  strings_.clear();
  if (strings_.capacity() < text.size()) strings_.reserve(text.size());
  // The parser would take a zero byte for the end.
  stopped_at_ = text.find('\0');
  if (stopped_at_ != std::string_view::npos) refuse("this is not JSON: it has a zero byte");
  stopped_at_ = 0;
  Builder builder{*this, text};
  nlohmann::json::sax_parse(text.data(), text.data() + text.size(), &builder);
  return values_.front();
}

}  // namespace shmtx::detail::dump
