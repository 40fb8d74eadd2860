// Each lane's cache of free blocks. A replaced version's block is probably still in its committer's
// processor cache, and reusing it directly also saves two visits to the allocator.
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Part of the caller's step. Null if the lane has none for that size.
BlockRef take_spare_block(Latch& latch, std::size_t size);

/// Part of the caller's step. Keeps a version's block in the lane, or frees it if that is full.
void recycle_block(Latch& latch, BlockRef block);

void free_spare_blocks(Latch& latch, Lane& lane);

}  // namespace shmtx::detail
