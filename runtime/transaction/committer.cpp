#include "runtime/transaction/committer.hpp"

#include <sched.h>

#include "base/assert.hpp"
#include "base/fail.hpp"
#include "runtime/commit/install.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"

namespace shmtx::detail {

bool Committer::try_commit(bool keep_locks) {
  SHMTX_ASSERT(run_.slot.is_held());
  run_.engine->memory().check_usable();
  return run_.workspace.has_changes() ? try_commit_changes(keep_locks) : try_commit_reads();
}

// A snapshot is consistent, so reads alone need no validation. The exception is a prepared branch:
// it may have committed in another region already, and what followed it there may be visible here.
bool Committer::try_commit_reads() {
  const Header& header = run_.engine->header();
  if (!run_.locks_reads && run_.options.isolation != Isolation::snapshot &&
      (header.branches.count.get() > 0 || header.branches.last_end.get() > run_.snapshot)) {
    Latch latch{run_.engine->memory(), run_.deadline};
    if (validate_run(latch) != Validity::valid) return false;
  }

  Timestamp newest_read{};
  for (const Access& access : run_.workspace.accesses()) {
    // The absence of an object does not say since when.
    const bool found = access.original != nullptr;
    newest_read = std::max(newest_read,
                           found ? origin_of(access).timestamp.get() : header.commits.clock.load());
  }
  committed_ = Timestamp::none;
  awaited_ = run_.sync ? newest_read : std::min(newest_read, header.commits.last_sync.get());
  return true;
}

bool Committer::try_commit_changes(bool keep_locks) {
  const Memory& memory = run_.engine->memory();
  const Durability durability = run_.sync ? Durability::sync : Durability::deferred;
  writes_.encode(memory, run_.workspace.accesses());
  run_.engine->group_commit().keep_pace(durability, run_.deadline);

  Latch latch{memory, run_.deadline, run_.slot.index()};
  const Bytes unqueued = writes_.stage(latch, run_.engine->allocator(), *run_.slot);
  const Validity validity = validate_run(latch);
  if (validity == Validity::valid) {
    committed_ = commit_staged(latch, run_.slot.index(), unqueued, durability);
    awaited_ = run_.sync ? committed_ : Timestamp::none;
    run_.slot->snapshot.store(Timestamp::none, std::memory_order_release);
  }
  if (!keep_locks) empty_slot(latch, *run_.slot);
  collect_garbage_if_due(latch);
  // The holder may only be waiting for this processor.
  if (validity == Validity::locked) latch.unlocked(::sched_yield);
  return validity == Validity::valid;
}

// A run that has locked all that it read has nothing to test. The exception is one that finishes
// prepared branches: it borrows their locks, and another finisher may have ended those.
Validity Committer::validate_run(Latch& latch) {
  if (run_.locks_reads && run_.locker.finishing == 0) return Validity::valid;
  return validate(latch, run_.locker, run_.workspace.accesses(), run_.options.isolation);
}

void Committer::acknowledge() {
  if (committed_ != Timestamp::none && awaited_ == Timestamp::none) {
    return run_.engine->note_deferred_commit();
  }
  try {
    run_.engine->group_commit().await_durable(awaited_, run_.deadline);
  } catch (const std::exception& error) {
    if (committed_ == Timestamp::none) throw;
    run_.engine->unconfirmed().add(committed_, run_.engine->header().commits.durable);
    run_.engine->note_deferred_commit();
    fail(Errc::outcome_unknown, "a commit may or may not last; {}. The cause: {}",
         run_.engine->memory().has_stopped() ? "open the region again, and read to find out"
                                             : "a read now shows it, and `flush` makes it durable",
         error.what());
  }
}

}  // namespace shmtx::detail
