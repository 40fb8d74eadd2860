// Freeing versions that a later one has replaced.
//
// A version is needed only by snapshots that fall between its timestamp and its successor's, so an
// old snapshot keeps at most one version of each object, however many commits follow. A version
// that is still needed is parked with the snapshot that needs it, and costs nothing until that one
// ends.
//
// A replaced version waits in its committer's lane, so that the same processor frees it. But one
// with older versions behind it goes on a shared list: a chain is cheap to cut only from its newer
// end, and the lanes are collected in no order.
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Part of the caller's step.
void add_garbage(Latch& latch, BlockRef version);

/// Whether a collection might free something. Needs no latch.
bool has_garbage(const Header& header);

/// Collects the holder's lane, if enough has gathered to be worth a look at every slot.
void collect_garbage_if_due(Latch& latch);

/// Collects every lane, and gives their spare blocks back to the allocator.
void collect_garbage(Latch& latch);

}  // namespace shmtx::detail
