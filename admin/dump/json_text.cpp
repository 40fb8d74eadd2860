#include "admin/dump/json_text.hpp"

#include <fmt/format.h>

#include <bit>
#include <charconv>
#include <cstring>

#include "runtime/memory/ids.hpp"

namespace shmtx::detail::dump {
namespace {

struct Character {
  char32_t point;
  std::size_t length;  ///< 0 if the bytes are not UTF-8.
};

Character first_character(Raw text) {
  const auto byte = [&](std::size_t i) { return static_cast<unsigned char>(text[i]); };
  if (byte(0) < 0x80) return {byte(0), 1};
  const std::size_t length = byte(0) >= 0xf0 ? 4 : byte(0) >= 0xe0 ? 3 : 2;
  if (byte(0) < 0xc2 || byte(0) > 0xf4 || text.size() < length) return {};
  char32_t point = byte(0) & (0x7fU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xc0) != 0x80) return {};
    point = point << 6 | (byte(i) & 0x3fU);
  }
  const char32_t least = length == 4 ? 0x10000 : length == 3 ? 0x800 : 0x80;
  if (point < least || point > 0x10ffff || (point >= 0xd800 && point < 0xe000)) return {};
  return {point, length};
}

/// Control characters, separators of lines, and those that reorder the text around them.
bool steers_a_terminal(char32_t point) {
  return point < 0x20 || (point >= 0x7f && point < 0xa0) || (point >= 0x2028 && point <= 0x202e) ||
         (point >= 0x2066 && point <= 0x2069);
}

constexpr std::string_view hex_digits = "0123456789abcdef";
constexpr std::uint8_t no_digit = 0xff;
constexpr auto digit_values = [] {
  std::array<std::uint8_t, 256> values{};
  values.fill(no_digit);
  for (std::uint8_t i = 0; i < 16; ++i) {
    values[static_cast<unsigned char>(hex_digits[i])] = i;
    values[static_cast<unsigned char>("0123456789ABCDEF"[i])] = i;
  }
  return values;
}();

}  // namespace

// This takes eight bytes at a time. Each test sets the top bit of the bytes that it finds. A carry
// can set it in later bytes too, but only the first counts.
std::size_t plain_prefix(Raw bytes) {
  constexpr std::uint64_t each = 0x0101010101010101;
  for (std::size_t at = 0;; at += sizeof(std::uint64_t)) {
    std::uint64_t word = 0;
    if (at + sizeof word <= bytes.size()) {
      std::memcpy(&word, bytes.data() + at, sizeof word);
    } else {
      bytes.copy(reinterpret_cast<char*>(&word), sizeof word, at);
    }
    const auto equals = [&](std::uint64_t byte) { return (word ^ byte * each) - each; };
    const std::uint64_t controls = word - ' ' * each;
    const std::uint64_t from_delete_on = word | (word + each);
    const std::uint64_t found =
        (controls | from_delete_on | equals('"') | equals('\\')) & 0x80 * each;
    if (found != 0) return at + static_cast<std::size_t>(std::countr_zero(found)) / 8;
  }
}

bool is_utf8(Raw bytes) {
  while (!bytes.empty()) {
    const std::size_t length = first_character(bytes).length;
    if (length == 0) return false;
    bytes.remove_prefix(length);
  }
  return true;
}

void append_hex(std::string& out, Raw bytes) {
  out.resize(out.size() + 2 * bytes.size());
  char* at = out.data() + out.size() - 2 * bytes.size();
  for (const char byte : bytes) {
    *at++ = hex_digits[static_cast<unsigned char>(byte) >> 4];
    *at++ = hex_digits[static_cast<unsigned char>(byte) & 15U];
  }
}

bool append_from_hex(std::string& out, std::string_view digits) {
  if (digits.size() % 2 != 0) return false;
  out.resize(out.size() + digits.size() / 2);
  char* at = out.data() + out.size() - digits.size() / 2;
  unsigned all_digits = 0;
  for (std::size_t i = 0; i < digits.size(); i += 2) {
    const unsigned high = digit_values[static_cast<unsigned char>(digits[i])];
    const unsigned low = digit_values[static_cast<unsigned char>(digits[i + 1])];
    all_digits |= high | low;
    *at++ = static_cast<char>(high << 4 | low);
  }
  return all_digits != no_digit;
}

void append_json_bytes(std::string& out, Raw bytes) {
  out += R"({"hex":")";
  append_hex(out, bytes);
  out += "\"}";
}

void append_json_text(std::string& out, Raw bytes) {
  const std::size_t start = out.size();
  out += '"';
  for (Raw rest = bytes;;) {
    const std::size_t run = plain_prefix(rest);
    out += rest.substr(0, run);
    rest.remove_prefix(run);
    if (rest.empty()) break;
    const auto [point, length] = first_character(rest);
    if (length == 0) {
      out.resize(start);
      return append_json_bytes(out, bytes);
    }
    if (const std::size_t known = Raw{"\"\\\n\r\t"}.find(rest[0]); known != Raw::npos) {
      out.append({'\\', "\"\\nrt"[known]});
    } else if (steers_a_terminal(point)) {
      out += fmt::format("\\u{:04x}", std::uint32_t{point});
    } else {
      out += rest.substr(0, length);
    }
    rest.remove_prefix(length);
  }
  out += '"';
}

std::string id_to_text(ObjectId id) {
  return fmt::format("{}.{}", raw(index_of(id)), generation_of(id));
}

std::optional<ObjectId> id_from_text(std::string_view text) {
  const std::size_t dot = text.find('.');
  if (dot == std::string_view::npos) return std::nullopt;
  const auto index = whole_number(text.substr(0, dot));
  const auto generation = whole_number(text.substr(dot + 1));
  if (!index || !generation || (*index | *generation) >> 32 != 0) return std::nullopt;
  return ObjectId{*generation << 32 | *index};
}

std::optional<std::uint64_t> whole_number(std::string_view text, int base) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number, base);
  if (error != std::errc{} || end != text.data() + text.size()) return std::nullopt;
  return number;
}

}  // namespace shmtx::detail::dump
