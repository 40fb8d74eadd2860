#include "runtime/commit/validation.hpp"

#include <optional>

#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {

namespace {

/// Whether another commit has changed or created the object since the snapshot. Comparing addresses
/// is enough: the version that was read cannot be freed while the snapshot is published, so no
/// newer version can have its address.
bool has_changed(const Memory& memory, const Access& access) {
  if (access.original != nullptr) {
    return memory.entry(index_of(access.id)).newest.get() != memory.ref_of(access.origin);
  }
  const Version* newest = newest_version(memory, access.id);
  return newest != nullptr && !newest->type.is_pending();
}

/// Reading what another has locked for writing is fine, since that one commits later. A prepared
/// branch is the exception: it may have committed in another region already.
std::optional<SlotIndex> conflicting_holder(const Memory& memory, const Locker& locker,
                                            const Access& access) {
  const LockMode mode = is_update(access) ? LockMode::write : LockMode::read;
  if (mode == LockMode::read && memory.header().branches.count.get() == 0) return std::nullopt;
  for (BlockRef ref = memory.entry(index_of(access.id)).locks.get(); ref != BlockRef::null;) {
    const LockRecord& other = memory.lock(ref);
    ref = other.next_in_queue.get();
    if (other.slot == locker.slot || !locks_conflict(other.held.get(), mode)) continue;
    const bool prepared = memory.slot(other.slot).branch.get() != ObjectId::null;
    if ((mode == LockMode::write || prepared) && !is_being_finished(memory, other, locker)) {
      return other.slot;
    }
  }
  return std::nullopt;
}

}  // namespace

Validity validate(Latch& latch, const Locker& locker, std::span<const Access> accesses,
                  Isolation isolation) {
  const Memory& memory = latch.memory();
  for (const Access& access : accesses) {
    if (isolation == Isolation::snapshot && !is_update(access)) continue;
    if (has_changed(memory, access)) return Validity::changed;
    if (memory.entry(index_of(access.id)).locks.get() == BlockRef::null) continue;
    while (const std::optional<SlotIndex> holder = conflicting_holder(memory, locker, access)) {
      if (!reclaim_if_abandoned(latch, *holder)) return Validity::locked;
    }
  }
  return Validity::valid;
}

}  // namespace shmtx::detail
