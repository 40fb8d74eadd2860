#pragma once

#include <vector>

#include "runtime/memory/memory.hpp"
#include "shadow/tree_rebuild.hpp"

namespace shmtx::detail {

/// A snapshot of the memory, laid out as the image holds it, from which healing rewrites damaged
/// pages. The snapshot must stay published.
class SnapshotPages final : public LeafSource {
 public:
  SnapshotPages(const Memory& memory, Timestamp snapshot);

  Extents extents() const override;
  void fill(Space space, std::uint64_t leaf, MutableBytes page) const override;

 private:
  struct Placed {
    std::uint64_t file_address;
    Version* version;

    std::uint64_t end() const { return file_address + version->type.stored_size(); }
  };

  const Memory& memory_;
  Timestamp snapshot_;
  std::uint32_t table_top_;
  /// The generation that is written for free entries. An entry's own cannot be read without the
  /// latch. The highest in the table serves as well, since it only has to keep old `Ref`s invalid.
  std::uint32_t dead_generation_;
  std::vector<Placed> by_address_;
};

}  // namespace shmtx::detail
