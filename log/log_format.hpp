// The bytes of a log file: a header page, then groups, each padded to whole pages.
#pragma once

#include <optional>
#include <vector>

#include "storage/file.hpp"
#include "storage/format.hpp"
#include "storage/strategy.hpp"

namespace shmtx::detail {

inline constexpr std::size_t log_count = 2;
inline constexpr std::uint64_t first_group_offset = page_bytes;

/// What a group's header must match to count as a current group of one log file. It rules out
/// groups from before the last recovery, and users' data that looks like a group.
struct LogKey {
  std::uint64_t identity;
  std::uint64_t epoch;
  std::uint32_t file_number;
};

/// Writes the header, which says that the file is durably `size` bytes long.
void write_log_header(File& file, const LogKey& key, std::uint64_t size, WriteMode mode);

/// The size that the header promises. Throws `corrupt` if it is damaged or the file is shorter.
std::uint64_t read_log_header(const File& file, const LogKey& key);

/// The length in the file of a group with this many bytes of changes.
std::uint64_t encoded_group_bytes(std::uint64_t change_bytes);

/// Fills `target`, of `encoded_group_bytes`, with the group as it is to stand at `offset`.
void encode_group(const Group& group, const LogKey& key, std::uint64_t offset, MutableBytes target);

/// A group of which at least the header, or its copy at the end, was found.
struct FoundGroup {
  Timestamp begin;
  Timestamp end;
  std::uint64_t offset;
  std::uint64_t end_offset;
  std::optional<std::vector<std::byte>> changes;  ///< Unset if it is torn or damaged.
};

/// A log is read in pieces of this size, or of one group if that is larger.
inline constexpr std::uint64_t log_read_bytes = 1 << 20;

struct LogContents {
  std::vector<FoundGroup> groups;

  /// The offsets of the pages that are neither blank nor part of any group, however old. In order.
  std::vector<std::uint64_t> stray_pages;
};

/// Looks at every page in the first `size` bytes of a log.
LogContents find_groups(const File& file, const LogKey& key, std::uint64_t size);

/// Verifies about `log_read_bytes` of the groups from `offset` to `end_offset`, and returns the
/// offset of the next. Throws `corrupt` unless they are whole and follow each other.
std::uint64_t verify_groups(const File& file, const LogKey& key, std::uint64_t offset,
                            std::uint64_t end_offset);

}  // namespace shmtx::detail
