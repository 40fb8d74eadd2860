// What the lock file holds. Processes of all releases find each other by it, so it never changes.
#pragma once

#include <optional>

#include "runtime/memory/mapping.hpp"

namespace shmtx::detail {

using MemoryRecord = std::array<std::byte, 1024>;

/// Throws `limit_exceeded` if the directory's path does not fit.
MemoryRecord encode_memory_record(const MemoryAddress& address);

/// Unset unless it is whole.
std::optional<MemoryAddress> decode_memory_record(const MemoryRecord& record);

}  // namespace shmtx::detail
