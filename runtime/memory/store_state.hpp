// The part of shared memory that describes the region's files: what each process's `Store`
// (disk/store.hpp) needs in order to go on where another left off.
#pragma once

#include <array>

#include "log/wal.hpp"
#include "shadow/page_image.hpp"

namespace shmtx::detail {

inline constexpr std::size_t region_file_count = 4;

struct ScrubState {
  std::atomic<std::uint64_t> next_page;  ///< Of the image. 0 between passes.
  std::atomic<std::uint64_t> bytes;
  std::atomic<std::uint64_t> passes;
};

/// What the processes of a region share about its files. Recovery fills it in.
struct StoreState {
  std::uint64_t identity;
  Settings settings;
  /// The smallest group that the automatic strategy may send past the log.
  std::uint64_t bulk_bytes;
  IoCounters io;
  std::array<std::uint64_t, region_file_count> inodes;
  std::array<std::atomic<bool>, region_file_count> unfinished_writes;  ///< See `SharedFile`.
  ImageState image;
  LogState log;
  ScrubState scrub;
  /// Text for reports: the incomplete commits that recovery dropped, if any.
  std::array<char, 512> dropped_tail;
};

}  // namespace shmtx::detail
