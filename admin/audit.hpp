#pragma once

#include <string>
#include <vector>

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Walks every shared structure, and returns what is wrong with them. Each byte of the heap and
/// each file address must be free or have exactly one owner. Changes nothing, and trusts no link
/// that it follows.
std::vector<std::string> audit_memory(const Latch& latch);

}  // namespace shmtx::detail
