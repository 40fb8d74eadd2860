#include "runtime/commit/install.hpp"

#include "base/assert.hpp"
#include "runtime/commit/commit_queue.hpp"
#include "runtime/locking/watches.hpp"
#include "runtime/mvcc/garbage.hpp"
#include "runtime/mvcc/staging.hpp"

namespace shmtx::detail {
namespace {

// Readers see these stores, so they are never undone. No snapshot is as late as `timestamp` until
// the clock moves, and until then each new version only leads on to the one before it.
void link_versions(Latch& latch, const Slot& slot, Timestamp timestamp) {
  const Memory& memory = latch.memory();
  for (BlockRef ref = slot.staged.get(); ref != BlockRef::null;
       ref = memory.version(ref).next.get()) {
    Version& version = memory.version(ref);
    if (version.timestamp.get() == Version::unused_creation) continue;
    version.timestamp.plain_store(timestamp);
    memory.entry(version.index).newest.plain_store(ref);
  }
}

void account_for_first_staged(Latch& latch, Slot& slot) {
  const Memory& memory = latch.memory();
  Header& header = latch.header();
  const Version& version = memory.version(slot.staged.get());
  if (version.timestamp.get() == Version::unused_creation) return discard_first_staged(latch, slot);
  latch.journalled_store(slot.staged, version.next.get());
  if (version.older.get() == BlockRef::null) {
    latch.journalled_store(header.objects.count, header.objects.count.get() + 1);
  } else {
    add_garbage(latch, version.older.get());
  }
  if (!version.type.is_object()) {
    Allocator::data_space(memory).free(latch, memory.entry(version.index).file_address.get());
    latch.journalled_store(header.objects.count, header.objects.count.get() - 1);
  }
  latch.end_step();
}

}  // namespace

Timestamp commit_staged(Latch& latch, SlotIndex slot_index, Bytes changes, Durability durability) {
  const Memory& memory = latch.memory();
  Header& header = latch.header();
  Slot& slot = memory.slot(slot_index);
  SHMTX_ASSERT(header.committing.slot.get() == 0 && slot.owner == memory.token());
  for (BlockRef ref = slot.staged.get(); ref != BlockRef::null;
       ref = memory.version(ref).next.get()) {
    Version& version = memory.version(ref);
    const Entry& entry = memory.entry(version.index);
    version.older.plain_store(entry.newest.get());
    if (entry.locks.get() != BlockRef::null) announce_change(latch, version.index);
  }

  const Timestamp timestamp = next(header.commits.clock.load(std::memory_order_relaxed));
  enqueue(latch, slot, changes, timestamp, durability);
  header.committing.at.plain_store(timestamp);
  header.committing.durability.plain_store(durability);
  latch.journalled_store(header.committing.slot, raw(slot_index) + 1);
  latch.end_step();  // The commit point.

  finish_commit(latch);
  return timestamp;
}

void finish_commit(Latch& latch) noexcept {
  Header& header = latch.header();
  Slot& slot = latch.memory().slot(SlotIndex{header.committing.slot.get() - 1});
  const Timestamp timestamp = header.committing.at.get();
  SHMTX_ASSERT(timestamp == next(header.commits.clock) || timestamp == header.commits.clock);

  link_versions(latch, slot, timestamp);
  const bool sync = header.committing.durability.get() == Durability::sync;
  (sync ? header.commits.last_sync : header.commits.last_deferred).plain_store(timestamp);
  header.commits.clock = timestamp;

  while (slot.staged.get() != BlockRef::null) account_for_first_staged(latch, slot);
  header.committing.slot.plain_store(0);
}

}  // namespace shmtx::detail
