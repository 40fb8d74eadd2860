#include "admin/dump/json_scan.hpp"

#include <charconv>

#include "admin/dump/json_text.hpp"

namespace shmtx::detail::dump {
namespace {

class JsonScanner {
 public:
  JsonScanner(std::string_view text, std::vector<JsonValue>& values)
      : rest_(text), values_(values) {}

  bool whole_text() {
    values_.clear();
    if (!value({}, 0)) return false;
    skip_space();
    return rest_.empty();
  }

 private:
  void skip_space() {
    const auto is_space = [](char letter) {
      return letter == ' ' || letter == '\n' || letter == '\r' || letter == '\t';
    };
    while (!rest_.empty() && is_space(rest_[0])) rest_.remove_prefix(1);
  }

  bool take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  bool take_mark(char mark) {
    skip_space();
    return take({&mark, 1});
  }

  bool value(std::string_view name, std::size_t level) {
    if (values_.size() == most_json_values) return false;
    JsonValue& made = values_.emplace_back(JsonValue{.kind = JsonKind::null, .name = name});
    if (take_mark('"')) {
      made.kind = JsonKind::text;
      return rest_of_string(made.text);
    }
    if (take("{")) return items(JsonKind::object, '}', level);
    if (take("[")) return items(JsonKind::array, ']', level);
    if (take("null")) return true;
    made.kind = JsonKind::boolean;
    made.number = take("true") ? 1 : 0;
    return made.number == 1 || take("false") || number(made);
  }

  bool items(JsonKind kind, char end, std::size_t level) {
    if (level == most_json_levels) return false;
    const std::size_t first = values_.size() - 1;
    values_[first].kind = kind;
    while (!take_mark(end)) {
      if (values_[first].number++ > 0 && !take(",")) return false;
      std::string_view name;
      if (kind == JsonKind::object && !(take_mark('"') && rest_of_string(name) && take_mark(':'))) {
        return false;
      }
      if (!value(name, level + 1)) return false;
    }
    values_[first].span = static_cast<std::uint32_t>(values_.size() - first);
    return true;
  }

  bool rest_of_string(std::string_view& text) {
    std::size_t size = plain_prefix(rest_);
    const bool is_ascii = size < rest_.size() && rest_[size] == '"';
    while (size < rest_.size() && static_cast<unsigned char>(rest_[size]) >= 0x7f) {
      ++size;
      size += plain_prefix(rest_.substr(size));
    }
    text = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return take("\"") && (is_ascii || is_utf8(text));
  }

  bool take_digits() {
    const std::size_t before = rest_.size();
    while (!rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9') rest_.remove_prefix(1);
    return rest_.size() < before;
  }

  bool number(JsonValue& made) {
    const char* start = rest_.data();
    const bool has_minus = take("-");
    if (!take("0") && !take_digits()) return false;
    const char* end_of_integer = rest_.data();
    if (take(".") && !take_digits()) return false;
    if (take("e") || take("E")) {
      if (!take("+")) take("-");
      if (!take_digits()) return false;
    }
    const auto read = [&](auto& into) {
      return std::from_chars(start, rest_.data(), into).ec == std::errc{};
    };
    if (rest_.data() != end_of_integer) {
      made.kind = JsonKind::real;
      made.text = {start, rest_.data()};
      double real = 0;
      return read(real);
    }
    made.kind = JsonKind::natural;
    if (!has_minus) return read(made.number);
    std::int64_t integer = 0;
    if (!read(integer)) return false;
    if (integer < 0) made.kind = JsonKind::negative;
    made.number = static_cast<std::uint64_t>(integer);
    return true;
  }

  std::string_view rest_;
  std::vector<JsonValue>& values_;
};

}  // namespace

bool scan_simple_json(std::string_view text, std::vector<JsonValue>& values) {
  return JsonScanner{text, values}.whole_text();
}

}  // namespace shmtx::detail::dump
