// The rules by which a record's type may change.
//
// A container's description is the union of the types of all programs that have written to it:
// every field that any of them had, each integer at its widest. It only ever grows. So a field that
// has been removed cannot come back as another type while old records may still hold it.
#pragma once

#include "runtime/types/description.hpp"

namespace shmtx::detail {

/// Grows `stored` until it covers `asked`. If the two cannot be joined, returns why in words, and
/// leaves `stored` half changed.
std::optional<std::string> evolve(TypeDescription& stored, const TypeDescription& asked);

/// For a record that a program has failed to decode though the types agree: finds the integer that
/// is too large for the program's field. Unset if there is none, and so the bytes are malformed.
std::optional<std::string> explain_misfit(std::string_view record, const TypeDescription& stored,
                                          const TypeDescription& asked);

}  // namespace shmtx::detail
