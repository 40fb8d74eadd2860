// Trees of checksummed pages. A parent holds each child's checksum, so a page that is damaged,
// stale or reused never passes for the one that a root meant.
#pragma once

#include <span>
#include <vector>

#include <shmtx/detail/function_ref.hpp>

#include "shadow/root.hpp"

namespace shmtx::detail {

/// A page above the leaves.
using Children = std::array<PageRef, tree_fanout>;

/// Throws `corrupt` unless `contents` is the page that `ref` names.
void verify_page(const File& image, PageRef ref, Bytes contents);

/// Reads and verifies one page. A `ref` to `PageNumber::none` reads as zeros.
void read_page(const File& image, PageRef ref, MutableBytes contents);

/// The page at that height on the path from the top to a leaf.
PageRef find_page(const File& image, const Tree& tree, std::uint64_t height, std::uint64_t leaf);

/// Calls `visit(ref, height, first_leaf)` for every page of a tree, parents first. Reads no leaf.
void walk_tree(const File& image, const Tree& tree,
               FunctionRef<void(PageRef, std::uint64_t, std::uint64_t)> visit);

/// The most pages that trees of these extents can have.
std::uint64_t pages_for(const Extents& extents);

/// Changes, ordered by page and otherwise left in commit order. Borrows the lists.
class SortedChanges {
 public:
  /// The lists must be well formed.
  explicit SortedChanges(std::span<const Bytes> lists);

  std::span<const std::byte* const> of(Space space) const { return encoded_[raw(space)]; }
  const Extents& extents() const { return extents_; }

 private:
  std::array<std::vector<const std::byte*>, all_spaces.size()> encoded_;
  Extents extents_{};
};

/// Decides where a rewritten page goes. It is given the page's old place, which may be `none`, and
/// its new contents, and returns the new place. Shadow paging picks a free page, and an intention
/// list keeps the old one.
using PagePlacer = FunctionRef<PageNumber(PageNumber old, Bytes contents)>;

/// Works out the new contents of each changed page and of each page on its path to the top, and
/// returns `root` with the trees that result. Writes nothing itself.
Root rewrite_trees(const File& image, Root root, const SortedChanges& changes, PagePlacer place);

}  // namespace shmtx::detail
