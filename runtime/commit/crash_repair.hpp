// What the survivors do when a process dies. The kernel tells nobody of a death, so each kind of
// remains is found by whoever next needs what the dead process held.
//
//   It held       Found by                      Repair
//   the latch     the next to want the latch    `repair_after_death`, below
//   the flush     the next to need durability   the group is written again (group_commit.cpp)
//   the image     the next to update it         its root is overwritten (shadow/page_image.cpp)
//   a slot        a waiter, or a sweep          it is emptied (locking/slot_cleanup.hpp)
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Undoes the dead holder's unfinished step. If it had passed a commit point, finishes that commit.
/// Both parts can be cut off by another death and run again.
void repair_after_death(Latch& latch) noexcept;

}  // namespace shmtx::detail
