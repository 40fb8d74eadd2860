#include "runtime/memory/spare_blocks.hpp"

#include "runtime/memory/growing_allocator.hpp"
#include "runtime/memory/size_classes.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint32_t most_spare_bytes = 256 << 10;

std::uint32_t class_of_block(std::size_t size) {
  return size_class_of(round_up(size, block_alignment));
}

BlockRef pop_spare(Latch& latch, Lane& lane, std::size_t size_class) {
  const BlockRef block = lane.spares[size_class].get();
  if (block == BlockRef::null) return block;
  Cell<BlockRef>& link = latch.memory().version(block).next;
  latch.journalled_store(lane.spares[size_class], link.get());
  // The caller fills the block with plain stores, and an undo must bring the link back.
  latch.journalled_store(link, BlockRef::null);
  latch.journalled_store(lane.spare_bytes,
                         lane.spare_bytes.get() - size_classes[size_class].piece_bytes);
  return block;
}

}  // namespace

BlockRef take_spare_block(Latch& latch, std::size_t size) {
  const std::uint32_t size_class = class_of_block(size);
  return size_class < Lane::spare_classes ? pop_spare(latch, latch.lane(), size_class)
                                          : BlockRef::null;
}

void recycle_block(Latch& latch, BlockRef block) {
  Lane& lane = latch.lane();
  Version& version = latch.memory().version(block);
  const std::uint32_t size_class = class_of_block(Version::block_bytes(version.type));
  if (size_class >= Lane::spare_classes || lane.spare_bytes.get() >= most_spare_bytes) {
    return free_block(latch, block);
  }
  latch.journalled_store(version.next, lane.spares[size_class].get());
  latch.journalled_store(lane.spares[size_class], block);
  latch.journalled_store(lane.spare_bytes,
                         lane.spare_bytes.get() + size_classes[size_class].piece_bytes);
}

void free_spare_blocks(Latch& latch, Lane& lane) {
  for (std::size_t size_class = 0; size_class < Lane::spare_classes; ++size_class) {
    while (lane.spares[size_class].get() != BlockRef::null) {
      free_block(latch, pop_spare(latch, lane, size_class));
      latch.end_step();
    }
  }
}

}  // namespace shmtx::detail
