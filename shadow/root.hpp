// The root block, from which every page of the image is reached and verified.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "storage/change.hpp"
#include "storage/file.hpp"
#include "storage/format.hpp"

namespace shmtx::detail {

/// A page's place in the image file. The first two hold the roots, so 0 can mean "all zeros".
enum class PageNumber : std::uint64_t { none = 0 };

inline constexpr std::uint64_t root_pages = 2;

constexpr std::uint64_t offset_of(PageNumber page) { return raw(page) * page_bytes; }

struct PageRef {
  PageNumber page;
  std::uint64_t checksum;

  bool operator==(const PageRef&) const = default;
};

inline constexpr std::uint64_t tree_fanout = page_bytes / sizeof(PageRef);
inline constexpr std::uint64_t max_tree_height = 4;

/// The pages of one space. At height 0 the top is the only leaf.
struct Tree {
  PageRef top;
  std::uint64_t height;
  std::uint64_t extent;  ///< One more than the last leaf ever written.

  /// Raises the extent and the height, for a caller that then gives the tree its new top.
  void extend_to(std::uint64_t leaves);

  bool operator==(const Tree&) const = default;
};

constexpr std::uint64_t leaves_under(std::uint64_t height) {
  return std::uint64_t{1} << (8 * height);
}
static_assert(leaves_under(1) == tree_fanout);
static_assert(leaves_under(max_tree_height) * page_bytes == space_bytes);

/// What a region remembers of its options. The values are those of the public enums.
struct Settings {
  std::uint8_t strategy;
  std::uint8_t deadlock_policy;

  bool operator==(const Settings&) const = default;
};

struct Root {
  static constexpr std::uint64_t expected_magic = magic_number("SHMTXIMG");

  std::uint64_t magic = expected_magic;
  std::uint32_t version = format_version;
  Settings settings{};
  /// 1 if the region was closed cleanly: nothing was written after this root, except its copy.
  std::uint8_t closed = 0;
  std::uint8_t unused = 0;
  std::uint64_t identity = 0;
  std::uint64_t sequence = 0;  ///< Its lowest bit says which of the two pages holds this root.
  /// Raised by each recovery. Log groups of any other epoch are stale.
  std::uint64_t epoch = 0;
  Timestamp position{};  ///< The image holds exactly the commits up to this one.
  std::array<Tree, all_spaces.size()> trees{};
  std::array<std::uint64_t, 49> reserved{};
  std::uint64_t checksum = 0;

  std::uint64_t offset() const { return sequence % root_pages * page_bytes; }
  Extents extents() const { return {trees[0].extent, trees[1].extent}; }

  /// This root as the next in sequence, with its checksum set.
  Root successor() const;
};
static_assert(sizeof(Root) == sector_bytes && offsetof(Root, trees) == 48);

struct NewestRoot {
  Root root;
  std::optional<std::uint64_t> damaged_offset;  ///< Of the other root, if that is unreadable.
  bool has_other_trees = false;  ///< Whether the other root is whole and leads to other pages.
  bool both_closed = false;
};

/// Throws `corrupt` if neither root is whole, and `incompatible` for a newer format.
NewestRoot read_newest_root(const File& image);

/// Writes both roots of an empty image, without forcing them.
void write_first_roots(File& image, std::uint64_t identity, Settings settings);

}  // namespace shmtx::detail
