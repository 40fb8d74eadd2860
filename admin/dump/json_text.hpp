// Bytes and ids as they are written in dumps.
#pragma once

#include <optional>
#include <shmtx/detail/key.hpp>
#include <string>

namespace shmtx::detail::dump {

bool is_utf8(Raw bytes);
/// How many bytes at the start are ASCII that stands for itself in a JSON string.
std::size_t plain_prefix(Raw bytes);

void append_hex(std::string& out, Raw bytes);
/// False unless `digits` are pairs of hexadecimal digits.
bool append_from_hex(std::string& out, std::string_view digits);

/// As `{"hex":"00ff"}`.
void append_json_bytes(std::string& out, Raw bytes);
/// As a JSON string that is safe for a terminal or, if they are not UTF-8, as bytes.
void append_json_text(std::string& out, Raw bytes);

/// The index, a dot and the generation.
std::string id_to_text(ObjectId id);
std::optional<ObjectId> id_from_text(std::string_view text);

/// Unset unless all of the text is a number of that type.
std::optional<std::uint64_t> whole_number(std::string_view text, int base = 10);

}  // namespace shmtx::detail::dump
