// Versions that a transaction has in the heap before it commits. They hang from its slot.
#pragma once

#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

/// The first version of a new object, marked `unused_creation`. Its bytes are undefined.
Version& stage_creation(Latch& latch, GrowingAllocator& allocator, Slot& slot, TypeTag type);

/// The next version of an object. A `type` of zero makes it the version that marks a destruction.
Version& stage_update(Latch& latch, GrowingAllocator& allocator, Slot& slot, ObjectId id,
                      TypeTag type);

/// Gives back the first of a slot's staged versions, and what a creation took.
void discard_first_staged(Latch& latch, Slot& slot);

}  // namespace shmtx::detail
