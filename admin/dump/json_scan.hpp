// A quick way through the JSON that most lines are: well formed, and with no escapes in strings.
#pragma once

#include "admin/dump/json_value.hpp"

namespace shmtx::detail::dump {

/// Replaces `values` with those of the text, whose strings they point into. Returns false for any
/// other text, and leaves it to the full parser to read that or to say what is wrong.
bool scan_simple_json(std::string_view text, std::vector<JsonValue>& values);

}  // namespace shmtx::detail::dump
