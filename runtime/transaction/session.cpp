#include "runtime/transaction/session.hpp"

#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/retry_wait.hpp"

namespace shmtx::detail {

Session::Session() : handle_(Handles::borrowing(nullptr)) {}

void Session::configure(Engine& engine, const TransactionOptions& options, Deadline deadline) {
  run_.engine = &engine;
  run_.options = options;
  run_.deadline = sleep_deadline_ = deadline;
  run_.can_rerun = true;
}

void Session::open(std::shared_ptr<Engine> engine, const TransactionOptions& options,
                   Deadline deadline) {
  configure(*engine, options, deadline);
  kept_open_ = std::move(engine);
  run_.can_rerun = false;
  begin_run();
}

void Session::begin_run() {
  const Memory& memory = engine().memory();
  memory.check_usable();
  const TransactionOptions& options = run_.options;
  run_.locks_writes = policy_.wants_locks() || options.concurrency == Concurrency::locking;
  run_.locks_reads =
      policy_.wants_locks() || (run_.locks_writes && options.isolation != Isolation::snapshot);
  if (run_.locks_writes && run_.locker.age == 0) run_.locker.age = new_age();
  run_.sync.store(options.durability != Durability::deferred, std::memory_order_relaxed);
  if (!run_.slot.is_held()) run_.slot.claim(memory, run_.deadline);
  run_.locker.slot = run_.slot.index();
  run_.snapshot = run_.slot.snapshot_latest();
  accessor_ = ObjectAccessor{*this, run_.workspace, run_.deadline};
  Handles::point(handle_, &accessor_);
}

std::vector<Workspace::Action> Session::end_run() noexcept {
  if (!run_.slot.is_held()) return {};
  run_.slot.release();
  std::vector<Workspace::Action> actions = run_.workspace.take_actions();
  forget_run();
  return actions;
}

void Session::forget_run() noexcept {
  Handles::point(handle_, nullptr);
  run_.workspace.reset();
  run_.failure.clear();
  run_.alarm.clear();
  committer_.forget_run();
  policy_.forget_run();
  if (!empty_queues_.empty()) empty_queues_.clear();
}

void Session::reset() noexcept {
  end_run();
  kept_open_.reset();
  policy_.reset();
  Locker& locker = run_.locker;
  locker.age = locker.global = locker.finishing = 0;
  locker.patient = false;
  locker.interrupted.store(false, std::memory_order_relaxed);
}

void Session::note_empty_queue(ObjectId header) {
  if (!run_.can_rerun) return;
  const std::lock_guard guard{empty_queues_mutex_};
  empty_queues_.insert(header);
}

void Session::prepare_rerun() {
  // A conflict that was met while the body ran has been counted there.
  const bool gave_way = run_.failure.is_conflict();
  if (!gave_way) ++engine().header().counters.conflicts;
  if (run_.locker.age == 0) run_.locker.age = new_age();
  policy_.record_loss(run_);
  end_run();
  policy_.back_off(run_, gave_way);
}

void Session::await_change() {
  // A child's time limit starts anew in each run, so the first one is kept while the wait goes on.
  sleep_deadline_ = accessor_.deadline == run_.deadline
                        ? run_.deadline
                        : earlier(sleep_deadline_, accessor_.deadline);
  const auto could_change = [](const Access& access) { return !access.is_creation(); };
  if (!sleep_deadline_.is_set() && !run_.alarm.is_set() &&
      std::ranges::none_of(run_.workspace.accesses(), could_change)) {
    fail(Errc::misuse,
         "retry in {} would sleep for ever: the body read nothing that could change, and has no "
         "time limit",
         quote_path(engine().memory().region()));
  }
  if (engine().is_copy()) throw RetriedInCopy{sleep_deadline_, run_.alarm};
  const RetriedRun retried{run_.slot.index(), run_.locks_reads ? Timestamp::none : run_.snapshot,
                           run_.workspace.accesses(), empty_queues_, run_.alarm};
  sleep_after_retry(run_.engine->memory(), run_.engine->allocator(), retried, sleep_deadline_);
  forget_run();
}

void run_actions(const std::vector<Workspace::Action>& actions) noexcept {
  if (actions.empty()) return;
  const Context outside_any_body;
  for (const Workspace::Action& action : actions) action();
}

}  // namespace shmtx::detail
