// Users' text, made safe for messages and terminals.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace shmtx::detail {

/// A user's text with control characters, backslashes and bytes that are not UTF-8 as escapes.
std::string printable(std::string_view text);

/// `printable`, between single quotes.
std::string quote(std::string_view text);
std::string quote_path(const std::filesystem::path& path);

}  // namespace shmtx::detail
