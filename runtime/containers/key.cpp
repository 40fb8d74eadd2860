#include <shmtx/detail/key.hpp>

#include "base/fail.hpp"

namespace shmtx::detail {

namespace {

// In a text that is part of a key, a zero byte is followed by one of these.
constexpr char text_ends = '\0';
constexpr char zero_is_text = '\xff';

[[noreturn]] void fail_key() {
  fail(Errc::corrupt, "a Map is malformed: a key is too short for its type; restore a backup");
}

}  // namespace

void append_key_number(std::string& key, std::uint64_t number, std::size_t size) {
  const std::uint64_t swapped = __builtin_bswap64(number << (64 - 8 * size));
  key.append(reinterpret_cast<const char*>(&swapped), size);
}

void append_key_text(std::string& key, std::string_view text) {
  for (std::size_t zero = 0; (zero = text.find('\0')) != std::string_view::npos;) {
    key.append(text.substr(0, zero + 1)).push_back(zero_is_text);
    text.remove_prefix(zero + 1);
  }
  key.append(text).append({'\0', text_ends});
}

std::uint64_t take_key_number(Raw& rest, std::size_t size) {
  if (rest.size() < size) fail_key();
  std::uint64_t number = 0;
  for (const char byte : rest.substr(0, size))
    number = number << 8 | static_cast<unsigned char>(byte);
  rest.remove_prefix(size);
  return number;
}

std::string take_key_text(Raw& rest) {
  for (std::string text;; text.push_back('\0')) {
    const std::size_t zero = rest.find('\0');
    if (zero == Raw::npos || zero + 1 == rest.size()) fail_key();
    text += rest.substr(0, zero);
    const char mark = rest[zero + 1];
    rest.remove_prefix(zero + 2);
    if (mark == text_ends) return text;
  }
}

void fail_prefix_out_of_range() {
  fail(Errc::misuse, "a prefix has a number that is out of range for that part of the key");
}

std::optional<std::string> key_after_prefix(std::string prefix) {
  prefix.erase(prefix.find_last_not_of('\xff') + 1);
  if (prefix.empty()) return std::nullopt;
  prefix.back() = static_cast<char>(static_cast<unsigned char>(prefix.back()) + 1);
  return prefix;
}

}  // namespace shmtx::detail
