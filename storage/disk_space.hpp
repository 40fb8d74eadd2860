// Reserving space for a file, so that using it later cannot fail for lack of room.
#pragma once

#include <cstdint>
#include <filesystem>

#include "base/descriptor.hpp"

namespace shmtx::detail {

/// The size past which this process may write no file: RLIMIT_FSIZE.
std::uint64_t file_size_limit();

/// Throws `no_space` if a write that ends at `size` would pass that limit, where the kernel would
/// send a signal.
void check_size_limit(std::uint64_t size, const std::filesystem::path& path);

/// Makes the file at least `size` bytes long, with space for what that adds. Any number of
/// processes may grow and write the file meanwhile: no byte that it has is touched.
void grow_file(const Descriptor& file, std::uint64_t size);

/// Fills the file's holes, and copies the blocks that it shares with other files. Nobody may write
/// it meanwhile.
void reallocate_file(const Descriptor& file);

}  // namespace shmtx::detail
