// Writing through io_uring. All regions of a process share its rings.
#pragma once

#include <span>

#include "storage/file.hpp"

namespace shmtx::detail {

inline constexpr std::size_t ring_depth = 64;

/// Whether the environment has SHMTX_IO_URING=0. If so, the next two must not be called.
bool is_io_uring_switched_off();

/// False once the kernel, a seccomp filter or a limit has refused this process.
bool is_io_uring_usable();

/// Runs up to `ring_depth` writes together, and gives each one's byte count or negated error. None
/// is in flight when it returns. False means that the caller must write them all in another way.
bool write_by_ring(int fd, std::span<const Write> writes, std::span<long> results);

}  // namespace shmtx::detail
