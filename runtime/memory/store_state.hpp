#pragma once

#include <array>

#include "log/wal.hpp"
#include "shadow/page_image.hpp"

namespace shmtx::detail {

inline constexpr std::size_t region_file_count = 4;

/// What the processes of a region share about its files. Recovery fills it in.
struct StoreState {
  std::uint64_t identity;
  Settings settings;
  std::uint64_t bulk_bytes;
  IoCounters io;
  std::array<std::uint64_t, region_file_count> inodes;
  std::array<std::atomic<bool>, region_file_count> unfinished_writes;  ///< See `SharedFile`.
  ImageState image;
  LogState log;
  std::array<char, 512> dropped_tail;
};

}  // namespace shmtx::detail
