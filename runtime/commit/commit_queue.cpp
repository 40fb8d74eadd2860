#include "runtime/commit/commit_queue.hpp"

#include "base/assert.hpp"
#include "base/futex.hpp"

namespace shmtx::detail {

void make_queue_room(Latch& latch, GrowingAllocator& allocator, Slot& slot, std::size_t size) {
  const Header& header = latch.header();
  if (size == 0) return;
  if (header.queue.last.get() != BlockRef::null) {
    const Chunk& last = latch.memory().chunk(header.queue.last.get());
    const bool open = last.last.get() > header.commits.flush_target.get();
    if (open && last.used_bytes.get() + size <= last.capacity_bytes) return;
  }
  stage_chunk(latch, allocator, slot, std::max(size, shared_chunk_bytes));
}

Chunk& stage_chunk(Latch& latch, GrowingAllocator& allocator, Slot& slot, std::size_t size) {
  const BlockRef block = allocator.allocate(latch, sizeof(Chunk) + size);
  Chunk& chunk = latch.memory().chunk(block);
  chunk.next.plain_store(BlockRef::null);
  chunk.used_bytes.plain_store(0);
  chunk.capacity_bytes = size;
  latch.journalled_store(slot.chunk, block);
  latch.end_step();
  return chunk;
}

void enqueue(Latch& latch, Slot& slot, Bytes changes, Timestamp timestamp, Durability durability) {
  const Memory& memory = latch.memory();
  Header& header = latch.header();
  std::uint64_t added = changes.size();
  if (const BlockRef own = slot.chunk.get(); own != BlockRef::null) {
    const BlockRef last = header.queue.last.get();
    latch.journalled_store(last != BlockRef::null ? memory.chunk(last).next : header.queue.first,
                           own);
    latch.journalled_store(header.queue.last, own);
    latch.journalled_store(slot.chunk, BlockRef::null);
    latch.journalled_store(memory.chunk(own).last, timestamp);
    added += memory.chunk(own).used_bytes.get();
  }
  if (!changes.empty()) {
    Chunk& chunk = memory.chunk(header.queue.last.get());
    const std::uint32_t used = chunk.used_bytes.get();
    SHMTX_ASSERT(used + changes.size() <= chunk.capacity_bytes);
    SHMTX_ASSERT(chunk.last.get() > header.commits.flush_target.get());
    std::memcpy(chunk.bytes() + used, changes.data(), changes.size());
    latch.journalled_store(chunk.used_bytes, used + static_cast<std::uint32_t>(changes.size()));
    latch.journalled_store(chunk.last, timestamp);
  }

  if (timestamp == next(header.commits.flush_target.get()))
    latch.journalled_store(header.batch.started_ns, now_ns());
  latch.journalled_store(header.batch.bytes, header.batch.bytes.get() + added);
  if (durability == Durability::sync)
    latch.journalled_store(header.batch.syncs, header.batch.syncs.get() + 1);
}

Timestamp close_batch(Latch& latch) {
  Header& header = latch.header();
  latch.journalled_store(header.batch.bytes, 0);
  latch.journalled_store(header.batch.syncs, 0);
  latch.end_step();
  // Never undone: a deferred commit that has seen it counts on being in the flush under way.
  header.commits.flush_target.plain_store(header.commits.clock);
  return header.commits.clock;
}

Timestamp take_queued(Latch& latch, std::vector<Bytes>& lists) {
  Header& header = latch.header();
  trim_queue(latch);
  if (header.commits.durable == header.commits.flush_target.get()) close_batch(latch);
  lists.clear();
  for (BlockRef ref = header.queue.first.get(); ref != BlockRef::null;) {
    Chunk& chunk = latch.memory().chunk(ref);
    if (chunk.last.get() > header.commits.flush_target.get()) break;
    lists.emplace_back(chunk.bytes(), chunk.used_bytes.get());
    ref = chunk.next.get();
  }
  return header.commits.flush_target.get();
}

void trim_queue(Latch& latch) {
  Header& header = latch.header();
  for (BlockRef ref = header.queue.first.get(); ref != BlockRef::null; latch.end_step()) {
    const Chunk& chunk = latch.memory().chunk(ref);
    if (chunk.last.get() > header.commits.durable) return;
    free_block(latch, ref);
    ref = chunk.next.get();
    latch.journalled_store(header.queue.first, ref);
    if (ref == BlockRef::null) latch.journalled_store(header.queue.last, BlockRef::null);
  }
}

}  // namespace shmtx::detail
