// Freeing versions that a later one has replaced.
//
// A version is needed only by snapshots that fall between its timestamp and its successor's, so an
// old snapshot keeps at most one version of each object, however many commits follow. A version
// that is still needed is parked with the snapshot that needs it, and costs nothing until that one
// ends.
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Part of the caller's step.
void add_garbage(Latch& latch, BlockRef version);

/// Whether enough has gathered to be worth a look at every slot.
bool is_collection_due(const Header& header);

/// Whether a collection might free something. Needs no latch.
bool has_garbage(const Header& header);

void collect_garbage(Latch& latch);

}  // namespace shmtx::detail
