#include "runtime/transaction/concurrency_control.hpp"

#include "base/fail.hpp"
#include "base/thread.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {

ConcurrencyControl::Fetched ConcurrencyControl::fetch(ObjectId id, bool for_writing,
                                                      Deadline deadline) {
  const Memory& memory = run_.engine->memory();
  Version* version = nullptr;
  if (!run_.locks_reads) version = version_at(memory, id, run_.snapshot);

  bool exclusive = false;
  if (run_.locks_reads || (run_.locks_writes && for_writing && version != nullptr)) {
    exclusive = for_writing || policy_.expects_write(index_of(id));
    Version* newest = lock(id, exclusive ? LockMode::write : LockMode::read, deadline);
    if (!run_.locks_reads && newest != version) {
      const std::lock_guard guard{mutex_};
      run_.failure.raise(RunFailure::Kind::conflict,
                         run_.count_conflict("an object that it writes has changed"));
    }
    version = newest;
  }
  const bool hidden =
      version != nullptr && version->type.is_pending() && run_.locker.finishing == 0;
  return {hidden ? nullptr : version, exclusive};
}

// A child's own time limit fails only the child. All else that goes wrong here fails the run.
Version* ConcurrencyControl::lock(ObjectId id, LockMode mode, Deadline deadline) {
  const Memory& memory = run_.engine->memory();
  const std::unique_lock guard = lock_by(mutex_, deadline);
  run_.failure.check();
  try {
    if (guard) {
      Latch latch{memory, deadline};
      const LockOutcome outcome =
          acquire_lock(latch, run_.engine->allocator(), run_.locker, index_of(id), mode);
      if (outcome == LockOutcome::granted) return newest_version(memory, id);
      if (mode == LockMode::write) policy_.note_contested(index_of(id));
      if (outcome != LockOutcome::timed_out || deadline == run_.deadline)
        fail_lock(outcome, index_of(id));
    }
  } catch (const Error&) {
    run_.failure.raise(RunFailure::Kind::other, std::current_exception());
  }
  fail_lock(LockOutcome::timed_out, index_of(id));
}

void ConcurrencyControl::fail_lock(LockOutcome outcome, ObjectIndex index) {
  const std::filesystem::path& region = run_.engine->memory().region();
  if (outcome == LockOutcome::gave_way) {
    ++run_.engine->header().counters.deadlocks;
    run_.failure.raise(RunFailure::Kind::conflict,
                       run_.count_conflict("it gave way to avoid a deadlock"));
  }
  if (outcome == LockOutcome::same_global) {
    fail(Errc::misuse,
         "two branches of one global transaction collide on object {} in {}; use one branch",
         raw(index), quote_path(region));
  }
  if (outcome == LockOutcome::interrupted) {
    fail(Errc::aborted, "the global transaction was aborted while it waited for a lock in {}",
         quote_path(region));
  }
  fail(Errc::timeout, "timed out waiting for a lock in {}; `shmtx stat` shows who holds it",
       quote_path(region));
}

void ConcurrencyControl::drop_unneeded_write_locks(Deadline deadline) {
  std::vector<ObjectId>& candidates = run_.workspace.overlocked();
  if (candidates.empty() || run_.engine->memory().is_inherited()) return;
  Latch latch{run_.engine->memory(), deadline};
  for (const ObjectId id : candidates) {
    Access& access = *run_.workspace.find(id);
    if (access.effect != Effect::none || access.original == nullptr) continue;
    access.locked_for_writing = false;
    downgrade_lock(latch, run_.slot.index(), index_of(id));
  }
  candidates.clear();
}

}  // namespace shmtx::detail
