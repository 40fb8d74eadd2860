// Installation: the commit point, and making a validated transaction's staged versions the newest
// versions of their objects.
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Commits a slot's staged versions, except those marked `unused_creation`, and queues the changes.
/// The caller has validated them and made room in the queue, and has held the latch since.
Timestamp commit_staged(Latch& latch, SlotIndex slot, Bytes changes, Durability durability);

/// All that follows the commit point. It can be cut off anywhere and run again, by any process.
void finish_commit(Latch& latch) noexcept;

}  // namespace shmtx::detail
