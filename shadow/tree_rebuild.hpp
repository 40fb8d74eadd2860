// Making trees whole again from a good copy of their contents.
#pragma once

#include "shadow/page_tree.hpp"

namespace shmtx::detail {

/// A good copy of the bytes that are in use in the two spaces, such as a snapshot of the memory.
class LeafSource {
 public:
  virtual ~LeafSource() = default;

  /// How far those bytes reach.
  virtual Extents extents() const = 0;

  /// Puts those of one leaf into `page`, and leaves the rest of it as it is.
  virtual void fill(Space space, std::uint64_t leaf, MutableBytes page) const = 0;
};

/// Returns `root` with trees that hold what `source` has. Reads every page, and keeps those that
/// are whole and already right. The others go through `place`. Writes nothing itself.
Root rebuild_trees(const File& image, Root root, const LeafSource& source, PagePlacer place);

}  // namespace shmtx::detail
