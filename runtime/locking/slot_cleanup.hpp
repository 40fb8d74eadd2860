// Giving back what hangs from a slot: at the end of a transaction, and after its process has died.
#pragma once

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

/// Gives back a slot's staged versions, chunk and locks. The slot keeps its owner.
void empty_slot(Latch& latch, Slot& slot);

/// For a slot whose owner is done with it. It is emptied and freed, unless it is a prepared branch,
/// which keeps its locks and passes to the region.
void vacate_slot(Latch& latch, Slot& slot);

/// Whether the slot is a branch whose record is committed and not yet destroyed. Needs the latch.
bool is_prepared(const Memory& memory, const Slot& slot);

/// Marks a slot as a branch, before or after its record commits. Part of the caller's step.
void set_branch(Latch& latch, Slot& slot, ObjectId record);

/// Gives back what one slot holds, if its process is dead or it is a branch that has been finished.
/// Returns whether it was. Whoever is about to fail because of another's lock calls this first.
bool reclaim_if_abandoned(Latch& latch, SlotIndex slot);

/// Reclaims the slots of dead processes and the locks of finished branches.
void sweep_slots(const Memory& memory, Deadline deadline);

}  // namespace shmtx::detail
