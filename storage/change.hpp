// The change-set format. To a commit strategy a region is two flat spaces of bytes, zero at first,
// and a commit is a list of overwrites. Applying a list again, in order, changes nothing more.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/bytes.hpp"

namespace shmtx::detail {

/// The number of a commit, counted over a region's whole life. Also its place in the log.
enum class Timestamp : std::uint64_t { none = 0 };

inline constexpr Timestamp creation{1};

constexpr Timestamp next(Timestamp timestamp) { return Timestamp{raw(timestamp) + 1}; }

enum class Space : std::uint8_t { table = 0, data = 1 };
inline constexpr std::array all_spaces{Space::table, Space::data};

/// Where addresses in either space end.
inline constexpr std::uint64_t space_bytes = std::uint64_t{1} << 44;

/// How many pages of each space are in use, counted from its start.
using Extents = std::array<std::uint64_t, all_spaces.size()>;

/// One overwrite, within one page.
struct Change {
  Space space;
  std::uint64_t address;
  Bytes bytes;

  std::uint64_t page() const { return address / page_bytes; }
};

/// Encodes changes.
class ChangeWriter {
 public:
  void add(Space space, std::uint64_t address, Bytes bytes);

  /// Adds what differs between two states of the bytes at `address`.
  void add_difference(Space space, std::uint64_t address, Bytes before, Bytes after);

  Bytes bytes() const { return {buffer_.data(), size_}; }

  /// Keeps a small buffer for reuse.
  void clear();

 private:
  std::vector<std::byte> buffer_;
  std::size_t size_ = 0;
};

/// Decodes the change at `encoded`, which has been through `next_change`.
Change decode_change(const std::byte* encoded);

/// Takes the first change off a list that is not empty. Returns false if it is malformed.
bool next_change(Bytes& list, Change& change);

bool is_well_formed(Bytes list);

/// Calls `visit(offset, length)` for each run that differs between two ranges of equal length.
template <class Visit>
void for_each_difference(Bytes before, Bytes after, Visit visit) {
  constexpr std::size_t word = 8;
  constexpr std::size_t stride = 256;
  const std::size_t size = after.size();
  const auto same = [&](std::size_t at) {
    if (at + word > size) return std::memcmp(&before[at], &after[at], size - at) == 0;
    return load<std::uint64_t>(&before[at]) == load<std::uint64_t>(&after[at]);
  };
  for (std::size_t at = 0; at < size;) {
    if (at % stride == 0 && at + stride <= size &&
        std::memcmp(&before[at], &after[at], stride) == 0) {
      at += stride;
    } else if (same(at)) {
      at += word;
    } else {
      // A gap of one word costs as much as the header that would follow it.
      const std::size_t start = at;
      do at += word;
      while (at < size && (!same(at) || (at + word < size && !same(at + word))));
      visit(start, std::min(at, size) - start);
    }
  }
}

}  // namespace shmtx::detail
