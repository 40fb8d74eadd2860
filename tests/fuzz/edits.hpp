#pragma once

#include <string>

namespace shmtx::fuzz {

/// Each edit is two bytes of position, one that says how much goes and how much comes, and what
/// comes.
inline std::string edited(std::string text, std::string_view edits) {
  while (edits.size() >= 3) {
    const auto byte = [&](std::size_t i) -> std::size_t {
      return static_cast<unsigned char>(edits[i]);
    };
    const std::string_view comes = edits.substr(3, byte(2) & 7);
    text.replace((byte(0) << 8 | byte(1)) % (text.size() + 1), byte(2) >> 5, comes);
    edits.remove_prefix(3 + comes.size());
  }
  return text;
}

}  // namespace shmtx::fuzz
