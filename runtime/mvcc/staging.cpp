#include "runtime/mvcc/staging.hpp"

#include "base/assert.hpp"
#include "runtime/memory/spare_blocks.hpp"

namespace shmtx::detail {
namespace {

Version& push_staged(Latch& latch, Slot& slot, BlockRef block, ObjectId id, TypeTag type,
                     Timestamp mark) {
  Version& version = latch.memory().version(block);
  fill_version(version, id, type, mark, slot.staged.get());
  latch.journalled_store(slot.staged, block);
  latch.end_step();
  return version;
}

}  // namespace

Version& stage_creation(Latch& latch, GrowingAllocator& allocator, Slot& slot, TypeTag type) {
  const auto [id, block] = allocator.allocate_object(latch, type);
  return push_staged(latch, slot, block, id, type, Version::unused_creation);
}

Version& stage_update(Latch& latch, GrowingAllocator& allocator, Slot& slot, ObjectId id,
                      TypeTag type) {
  BlockRef block = take_spare_block(latch, Version::block_bytes(type));
  if (block == BlockRef::null) block = allocator.allocate(latch, Version::block_bytes(type));
  return push_staged(latch, slot, block, id, type, Version::staged_update);
}

void discard_first_staged(Latch& latch, Slot& slot) {
  const Memory& memory = latch.memory();
  const BlockRef block = slot.staged.get();
  const Version& version = memory.version(block);
  SHMTX_ASSERT(version.timestamp.get() >= Version::unused_creation);
  latch.journalled_store(slot.staged, version.next.get());
  if (version.timestamp.get() != Version::staged_update) {
    Allocator::data_space(memory).free(latch, memory.entry(version.index).file_address.get());
    free_entry(latch, version.index, version.generation);
  }
  free_block(latch, block);
  latch.end_step();
}

}  // namespace shmtx::detail
