#include "shadow/tree_rebuild.hpp"

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

struct TreeRebuilder {
  const File& image;
  const LeafSource& source;
  PagePlacer place;
  Space space;
  std::uint64_t extent;

  /// `old` has `old_height`, which is less than `height` where the tree is getting taller.
  PageRef subtree(PageRef old, std::uint64_t old_height, std::uint64_t height,
                  std::uint64_t first_leaf) const {
    Children found{};
    bool whole = true;
    if (old_height < height) {
      found[0] = std::exchange(old, {});
    } else {
      whole = read_if_whole(old, std::as_writable_bytes(std::span{found}));
    }

    Children wanted = found;
    const MutableBytes contents = std::as_writable_bytes(std::span{wanted});
    if (height == 0) source.fill(space, first_leaf, contents);
    for (std::uint64_t i = 0; height > 0 && i < tree_fanout; ++i) {
      const std::uint64_t leaf = first_leaf + i * leaves_under(height - 1);
      if (leaf >= extent) break;
      wanted[i] = subtree(found[i], i == 0 ? std::min(old_height, height - 1) : height - 1,
                          height - 1, leaf);
    }
    if (whole && old_height >= height && wanted == found) return old;
    return {place(old.page, contents), checksum(contents)};
  }

  /// A damaged page reads as zeros, and so has no children.
  bool read_if_whole(PageRef ref, MutableBytes contents) const {
    try {
      read_page(image, ref, contents);
      return true;
    } catch (const DamageError&) {
      std::memset(contents.data(), 0, contents.size());
      return false;
    }
  }
};

}  // namespace

Root rebuild_trees(const File& image, Root root, const LeafSource& source, PagePlacer place) {
  for (const Space space : all_spaces) {
    Tree& tree = root.trees[raw(space)];
    const std::uint64_t old_height = tree.height;
    tree.extend_to(source.extents()[raw(space)]);
    if (tree.extent == 0) continue;
    const TreeRebuilder rebuilder{image, source, place, space, tree.extent};
    tree.top = rebuilder.subtree(tree.top, old_height, tree.height, 0);
  }
  return root;
}

}  // namespace shmtx::detail
