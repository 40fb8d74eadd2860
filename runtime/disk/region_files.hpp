// The files in a region's directory: their names, telling a region from any other directory, and
// creating and opening them. The logs and the intention list are the image's "companions".
#pragma once

#include <array>
#include <string>
#include <vector>

#include "log/log_format.hpp"
#include "shadow/root.hpp"
#include "storage/fence.hpp"

namespace shmtx::detail {

inline constexpr const char* image_name = "shmtx.image";
inline constexpr const char* unfinished_image_name = "shmtx.image.new";
inline constexpr std::array<const char*, log_count> log_names{"shmtx.log0", "shmtx.log1"};
inline constexpr const char* intentions_name = "shmtx.intentions";
inline constexpr std::array companion_names{log_names[0], log_names[1], intentions_name};
inline constexpr const char* lock_name = "shmtx.lock";

/// Present while a backup or salvage is being written into the directory.
inline constexpr const char* partial_copy_name = "shmtx.partial";

enum class DirectoryContents {
  empty,    ///< No region, or one whose creation was cut short.
  region,   ///< Perhaps with files missing.
  foreign,  ///< Somebody else's files and no region.
  partial_copy,
};

DirectoryContents classify(const std::vector<std::string>& names);

/// Throws `incompatible` for what cannot be opened or become a region.
void refuse_unusable(DirectoryContents contents, const std::filesystem::path& directory);

/// Creates an empty region. Renaming the image into place is the last step and the deciding one.
void create_region_files(Directory& directory, Settings settings, std::uint64_t log_bytes);

/// Drops a region's files from the page cache, so that the next reads show what the disk has.
void evict_region_files(const std::filesystem::path& directory);

/// A region's durable files, open.
struct RegionFiles {
  /// Throws `corrupt` if one is missing.
  explicit RegionFiles(Directory& directory);

  std::array<SharedFile*, 4> all() { return {&intentions, &log0, &log1, &image}; }
  std::array<SharedFile*, log_count> logs() { return {&log0, &log1}; }

  SharedFile image;
  SharedFile log0;
  SharedFile log1;
  SharedFile intentions;
};

}  // namespace shmtx::detail
