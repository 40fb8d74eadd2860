#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

Timestamp take_stable_snapshot(Engine& engine, SlotLease& slot, Deadline deadline) {
  slot.claim(engine.memory(), deadline);
  UnconfirmedCommits& unconfirmed = engine.unconfirmed();
  const Timestamp durable = engine.header().commits.durable;
  if (unconfirmed.oldest_readable() > durable) [[unlikely]] {
    // The thread that is asking what became of its commit must not wait for the flush that has
    // just outlasted its time limit. Every other thread keeps to what is durable.
    if (unconfirmed.includes_this_thread(durable)) {
      const Timestamp latest = slot.snapshot_latest();
      unconfirmed.note_shown(latest);
      return latest;
    }
    engine.group_commit().await_durable(unconfirmed.oldest_readable(), deadline);
  }
  const auto [snapshot, await] = slot.snapshot_stable();
  engine.group_commit().await_durable(await, deadline);
  return snapshot;
}

}  // namespace

void Handles::fail_turn(const View& view) {
  if (view.accessor_ == nullptr) {
    fail(Errc::misuse, "a transaction was used after it ended or was moved from; begin a new one");
  }
  fail(Errc::misuse, "a transaction of {} was used while its child runs; use the child's own",
       quote_path(view.accessor_->memory().region()));
}

void Handles::check_can_end(const Transaction& tx) {
  if (tx.accessor_ == nullptr || tx.accessor_->level != tx.level_) fail_turn(tx);
  if (!tx.owns_session_) {
    fail(Errc::misuse,
         "commit and abort are for a transaction from begin(); a body returns or throws");
  }
}

Snapshot::Snapshot(Engine& engine, Deadline deadline)
    : timestamp_(take_stable_snapshot(engine, slot_, deadline)),
      accessor_(engine.memory(), timestamp_),
      handle_(Handles::borrowing(&accessor_)) {}

}  // namespace shmtx::detail
