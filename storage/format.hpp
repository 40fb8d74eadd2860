// What the formats of all of a region's files share: the version, and the form of a magic number.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string_view>

#include "base/fail.hpp"

namespace shmtx::detail {

/// The version of a region's files. docs/formats.md describes them.
inline constexpr std::uint32_t format_version = 2;

/// Eight letters, as they read in a file.
consteval std::uint64_t magic_number(std::string_view letters) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < 8; ++i) value |= static_cast<std::uint64_t>(letters[i]) << (8 * i);
  return value;
}

[[noreturn]] inline void fail_newer_format(const std::filesystem::path& path,
                                           std::uint32_t version) {
  fail(Errc::incompatible, "{} has format version {}, and this shmtx knows only {}; upgrade shmtx",
       quote_path(path), version, format_version);
}

}  // namespace shmtx::detail
