// The part of `GroupCommit` that finds damage in the files, and rewrites them from the memory.
#include "runtime/commit/group_commit.hpp"
#include "runtime/locking/slot_lease.hpp"
#include "runtime/mvcc/snapshot_pages.hpp"

namespace shmtx::detail {

// The memory no longer has the state that the damaged pages held. So the files are brought up to
// the newest state instead, which flushes all that is queued as well. Commits go on meanwhile.
void GroupCommit::heal(Deadline deadline) {
  SlotLease slot;
  slot.claim(memory_, deadline);
  {
    Latch latch{memory_, deadline};
    slot->snapshot = close_batch(latch);
  }
  const Timestamp position = slot->snapshot;
  stop_on_failure([&] { store_.heal(SnapshotPages{memory_, position}, position, deadline); });
  ++header_.counters.healings;
  header_.group_commit.damage_found = false;
  declare_durable(position);
  ++header_.group_commit.flushes;
  futex_wake(header_.group_commit.flushes);
}

bool GroupCommit::use_files(FunctionRef<void()> work) {
  bool whole = true;
  stop_on_failure([&] {
    try {
      work();
    } catch (const DamageError&) {
      whole = false;
      header_.group_commit.damage_found = true;
    }
  });
  return whole;
}

bool GroupCommit::scrub(Scrubber& scrubber, Deadline deadline) {
  bool ended = true;
  if (!use_files([&] { ended = scrubber.step(deadline); })) scrubber.restart();
  return ended;
}

// The memory is about to go, so this is the last chance to heal from it.
void GroupCommit::close() {
  const auto verify = [&] {
    Scrubber scrubber{store_};
    for (scrubber.restart(); !scrubber.step({});) continue;
  };
  const auto close_and_verify = [&] {
    store_.require_files();
    store_.close({});
    verify();
  };
  await_durable(header_.commits.clock, {});
  exclusively({}, [&] {
    // A process that cannot write can still read. Damage that it finds keeps the memory.
    if (!can_write()) use_files(verify);
    check_size_limits();
    if (!header_.group_commit.damage_found && use_files(close_and_verify)) return;
    heal({});
    stop_on_failure(close_and_verify);
  });
}

}  // namespace shmtx::detail
