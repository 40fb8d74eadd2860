// One parsed JSON text. It keeps integers exact and the digits of other numbers, and reuses its
// memory for the next text.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/fail.hpp"

namespace shmtx::detail::dump {

inline constexpr std::size_t most_json_levels = 1000;
inline constexpr std::size_t most_json_values = std::size_t{1} << 25;

/// Throws for input that is wrong. Whoever reads the input adds the line.
template <class... Arguments>
[[noreturn]] void refuse(fmt::format_string<const Arguments&...> format,
                         const Arguments&... arguments) {
  fail_with(Errc::misuse, format, fmt::make_format_args(arguments...));
}

/// `quote`, of no more than a message has room for.
std::string excerpt(std::string_view text);

enum class JsonKind : std::uint8_t { null, boolean, natural, negative, real, text, array, object };

/// Its items follow it in memory, each with its own items.
struct JsonValue {
  JsonKind kind;
  std::uint32_t span = 1;    ///< This value and all that are inside it.
  std::uint64_t number = 0;  ///< A boolean, an integer in two's complement, or a count of items.
  std::string_view text{};   ///< A string, or the digits of a real number.
  std::string_view name{};   ///< In an object.

  struct Iterator {
    const JsonValue* at;
    const JsonValue& operator*() const { return *at; }
    void operator++() { at += at->span; }
    bool operator==(const Iterator&) const = default;
  };
  Iterator begin() const { return {this + 1}; }
  Iterator end() const { return {this + span}; }

  /// Null unless this is an object with that member. Refuses one that is there twice.
  const JsonValue* find(std::string_view member) const;
  /// These refuse a value that lacks the member, or is of another kind.
  const JsonValue& at(std::string_view member) const;
  const JsonValue& as(JsonKind expected) const;
  std::uint32_t as_uint32() const;
  /// A string, or `{"hex":...}`, which is decoded into `room`.
  std::string_view as_bytes(std::string& room) const;
  /// Refuses an object with any other member.
  void allow_only(std::initializer_list<std::string_view> members) const;

  /// Such as "the string 'abc'".
  std::string in_words() const;
  [[noreturn]] void refuse_as(std::string_view expected) const;
};

class JsonParser {
 public:
  /// The result lasts until the next call, or until the text goes. After a refusal, `stopped_at` is
  /// where in the text.
  const JsonValue& parse(std::string_view text);
  /// The same, without first trying `scan_simple_json`.
  const JsonValue& parse_fully(std::string_view text);
  std::size_t stopped_at() const { return stopped_at_; }

 private:
  class Builder;

  std::vector<JsonValue> values_;
  std::vector<std::size_t> open_;
  std::string strings_;
  std::size_t stopped_at_ = 0;
};

}  // namespace shmtx::detail::dump
