#pragma once

#include <cstdint>

namespace shmtx::detail {

/// 64 bits from the kernel's generator, for identities.
std::uint64_t random_identity();

}  // namespace shmtx::detail
