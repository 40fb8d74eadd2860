// The commit queue: the encoded changes of commits that may not be durable yet, in a list of
// chunks. Small commits share a chunk until a flusher takes it.
#pragma once

#include <vector>

#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

inline constexpr std::size_t shared_chunk_bytes = 8192 - sizeof(Chunk);

/// Makes sure that `enqueue` can take this many bytes, for as long as the latch stays held.
void make_queue_room(Latch& latch, GrowingAllocator& allocator, Slot& slot, std::size_t size);

/// Gives the slot a chunk of its own, which the caller may fill without the latch.
Chunk& stage_chunk(Latch& latch, GrowingAllocator& allocator, Slot& slot, std::size_t size);

/// Queues the slot's chunk, if it has one, and then `changes`. Part of the caller's step.
void enqueue(Latch& latch, Slot& slot, Bytes changes, Timestamp timestamp, Durability durability);

/// Makes all that is queued part of the flush under way. Returns the last commit in it.
Timestamp close_batch(Latch& latch);

/// Fills `lists` with the changes of the next group to flush, and returns its last commit. The
/// lists stay valid until the group is durable.
///
/// The group is normally the open batch, which this closes. But if the last group that was taken is
/// not durable yet, that one is given again, with nothing added. Deferred commits wait only until a
/// flush takes them, so if a failing flush took more at each try, nothing would ever hold them
/// back.
Timestamp take_queued(Latch& latch, std::vector<Bytes>& lists);

/// Frees the chunks that are durable.
void trim_queue(Latch& latch);

}  // namespace shmtx::detail
