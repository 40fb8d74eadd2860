// Type descriptions as bytes and as words.
#pragma once

#include <optional>
#include <shmtx/detail/describe.hpp>
#include <string>
#include <string_view>

namespace shmtx::detail {

std::string encode_description(const TypeDescription& type);
/// Unset unless the bytes are a well-formed description.
std::optional<TypeDescription> decode_description(std::string_view bytes);

/// Such as "Map<tuple<uint32, string>, User>". Safe for a terminal.
std::string to_text(const TypeDescription& type);

/// Such as "signed integer, 8 bytes, aligned to 8". A size of 0 is any size.
std::string shape_in_words(std::size_t size, std::size_t alignment, Kind kind);

}  // namespace shmtx::detail
