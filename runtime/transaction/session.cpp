// A session's life, and what its frames ask of it. Committing is in session_commit.cpp.
#include "runtime/transaction/session.hpp"

#include <algorithm>
#include <thread>

#include "base/thread.hpp"
#include "runtime/mvcc/staging.hpp"
#include "runtime/mvcc/versions.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/retry_wait.hpp"

namespace shmtx::detail {
namespace {

/// After this many losses a transaction runs under locks, where age decides and nobody starves.
constexpr std::uint32_t optimistic_losses = 4;

/// A thread's idle sessions. Transactions may still end after its destructor has run.
struct SessionPool {
  static constexpr std::size_t capacity = 4;
  static thread_local bool gone;

  std::vector<std::unique_ptr<Session>> idle;

  SessionPool() { idle.reserve(capacity); }
  SessionPool(const SessionPool&) = delete;
  SessionPool& operator=(const SessionPool&) = delete;

  /// `exit` in a signal handler runs this, perhaps with `malloc` or the pool itself interrupted.
  ~SessionPool() {
    gone = true;
    if (!is_in_signal_handler()) return;
    alignas(decltype(idle)) static std::array<std::byte, sizeof idle> never_freed;
    ::new (never_freed.data()) auto(std::move(idle));
  }

  /// Not inlined, since a compiler may keep a thread_local's address across a body, and a fiber may
  /// come back from one on another thread.
  [[gnu::noinline]] static SessionPool* get() {
    if (gone) return nullptr;
    thread_local SessionPool pool;
    return &pool;
  }
};
thread_local bool SessionPool::gone = false;

}  // namespace

SessionLease Session::take() {
  SessionPool* pool = SessionPool::get();
  if (pool == nullptr || pool->idle.empty()) return SessionLease{new Session};
  SessionLease session{pool->idle.back().release()};
  pool->idle.pop_back();
  return session;
}

void ReturnSession::operator()(Session* session) const noexcept {
  std::unique_ptr<Session> owned{session};
  session->end_run();
  session->kept_open_.reset();
  Locker& locker = session->locker_;
  locker.age = locker.global = locker.finishing = 0;
  session->losses_ = 0;
  locker.patient = false;
  locker.interrupted.store(false, std::memory_order_relaxed);
  if (!session->expected_writes_.empty()) session->expected_writes_ = std::vector<ObjectIndex>{};
  SessionPool* pool = SessionPool::get();
  if (pool != nullptr && pool->idle.size() < SessionPool::capacity) {
    pool->idle.push_back(std::move(owned));
  }
}

Session::Session() : handle_(Handles::borrowing(nullptr)) {}

void Session::configure(Engine& engine, const TransactionOptions& options, Deadline deadline) {
  engine_ = &engine;
  options_ = options;
  deadline_ = sleep_deadline_ = deadline;
}

void Session::open(std::shared_ptr<Engine> engine, const TransactionOptions& options,
                   Deadline deadline) {
  configure(*engine, options, deadline);
  kept_open_ = std::move(engine);
  begin_run();
}

void Session::begin_run() {
  engine_->memory().check_usable();
  const bool unlucky = losses_ >= optimistic_losses;
  locks_writes_ = unlucky || options_.concurrency == Concurrency::locking;
  locks_reads_ = unlucky || (locks_writes_ && options_.isolation != Isolation::snapshot);
  if (locks_writes_ && locker_.age == 0) locker_.age = new_age();
  sync_.store(options_.durability != Durability::deferred, std::memory_order_relaxed);

  if (!slot_.is_held()) slot_.claim(engine_->memory(), deadline_);
  locker_.slot = slot_.index();
  snapshot_ = slot_.snapshot_latest();
  accessor_ = ObjectAccessor{*this, workspace_, deadline_};
  Handles::point(handle_, &accessor_);
}

std::vector<Workspace::Action> Session::end_run() noexcept {
  if (!slot_.is_held()) return {};
  slot_.release();
  std::vector<Workspace::Action> actions = workspace_.take_actions();
  forget_run();
  return actions;
}

void Session::forget_run() noexcept {
  Handles::point(handle_, nullptr);
  workspace_.reset();
  if (!empty_queues_.empty()) empty_queues_.clear();
  changes_.clear();
  failure_state_.store(Failure::none, std::memory_order_relaxed);
  failure_ = nullptr;
  contested_ = ObjectIndex::null;
}

Session::Fetched Session::fetch(ObjectId id, bool for_writing, Deadline deadline) {
  const Memory& memory = engine_->memory();
  Version* version = nullptr;
  if (!locks_reads_) version = version_at(memory, id, snapshot_);

  bool exclusive = false;
  if (locks_reads_ || (locks_writes_ && for_writing && version != nullptr)) {
    exclusive = for_writing || std::ranges::binary_search(expected_writes_, index_of(id));
    Version* newest = lock(id, exclusive ? LockMode::write : LockMode::read, deadline);
    if (!locks_reads_ && newest != version) {
      const std::lock_guard guard{mutex_};
      fail_run(Failure::conflict, conflict_error("an object that it writes has changed"));
    }
    version = newest;
  }
  const bool hidden = version != nullptr && version->type.is_pending() && locker_.finishing == 0;
  return {hidden ? nullptr : version, exclusive};
}

// A child's own time limit fails only the child. All else that goes wrong here fails the run.
Version* Session::lock(ObjectId id, LockMode mode, Deadline deadline) {
  const Memory& memory = engine_->memory();
  const std::unique_lock guard = lock_by(mutex_, deadline);
  check_not_failed();
  try {
    if (guard) {
      Latch latch{memory, deadline};
      const LockOutcome outcome =
          acquire_lock(latch, engine_->allocator(), locker_, index_of(id), mode);
      if (outcome == LockOutcome::granted) return newest_version(memory, id);
      if (mode == LockMode::write) contested_ = index_of(id);
      if (outcome != LockOutcome::timed_out || deadline == deadline_)
        fail_lock(outcome, index_of(id));
    }
  } catch (const Error&) {
    fail_run(Failure::other, std::current_exception());
  }
  fail_lock(LockOutcome::timed_out, index_of(id));
}

void Session::fail_lock(LockOutcome outcome, ObjectIndex index) {
  const std::filesystem::path& region = engine_->memory().region();
  if (outcome == LockOutcome::gave_way) {
    ++engine_->header().counters.deadlocks;
    fail_run(Failure::conflict, conflict_error("it gave way to avoid a deadlock"));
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

Version& Session::stage_new_object(TypeTag type, Deadline deadline) {
  Latch latch{engine_->memory(), deadline};
  return stage_creation(latch, engine_->allocator(), *slot_, type);
}

void Session::note_empty_queue(ObjectId header) {
  if (!can_rerun()) return;
  const std::lock_guard guard{empty_queues_mutex_};
  empty_queues_.insert(header);
}

void Session::drop_unneeded_write_locks() {
  std::vector<ObjectId>& candidates = workspace_.overlocked();
  if (candidates.empty() || engine_->memory().is_inherited()) return;
  Latch latch{engine_->memory(), accessor_.deadline};
  for (const ObjectId id : candidates) {
    Access& access = *workspace_.find(id);
    if (access.effect != Effect::none || access.original == nullptr) continue;
    access.locked_for_writing = false;
    downgrade_lock(latch, slot_.index(), index_of(id));
  }
  candidates.clear();
}

std::exception_ptr Session::conflict_error(std::string_view cause) const {
  ++engine_->header().counters.conflicts;
  if (can_rerun()) return nullptr;
  return std::make_exception_ptr(
      Error{Errc::conflict, fmt::format("a transaction in {} failed, since {}; run it again",
                                        quote_path(engine_->memory().region()), cause)});
}

void Session::fail_conflict() {
  std::rethrow_exception(conflict_error("another has changed or locked an object that it used"));
}

void Session::fail_run(Failure failure, std::exception_ptr error) {
  if (failure_state_ == Failure::none) {
    failure_ = std::move(error);
    failure_state_ = failure;
  }
  throw_failure();
}

void Session::throw_failure() const {
  if (failure_) std::rethrow_exception(failure_);
  throw Unwind{};
}

void Session::prepare_rerun() {
  const bool gave_way = has_lost();
  if (!gave_way) ++engine_->header().counters.conflicts;
  if (locker_.age == 0) locker_.age = new_age();
  if (++losses_ >= optimistic_losses || locks_writes_) {
    if (contested_ != ObjectIndex::null) expected_writes_.push_back(contested_);
    for (const Access& access : workspace_.accesses()) {
      const bool written = access.effect != Effect::none || access.locked_for_writing;
      if (written && access.original != nullptr) expected_writes_.push_back(index_of(access.id));
    }
    std::ranges::sort(expected_writes_);
    expected_writes_.erase(std::ranges::unique(expected_writes_).begin(), expected_writes_.end());
  }
  end_run();
  if (deadline_.passed()) {
    fail(Errc::timeout, "a transaction in {} timed out after {} conflicts; allow it longer",
         quote_path(engine_->memory().region()), losses_);
  }
  // Whoever we gave way to needs a moment, or wait-die would have us die again at once.
  if (gave_way) {
    const std::chrono::microseconds pause{20U << std::min(losses_, 8U)};
    std::this_thread::sleep_for(deadline_.clamp(pause));
  }
}

void Session::await_change() {
  // A child's time limit starts anew in each run, so the first one is kept while the wait goes on.
  sleep_deadline_ =
      accessor_.deadline == deadline_ ? deadline_ : earlier(sleep_deadline_, accessor_.deadline);
  if (engine_->is_copy()) throw RetriedInCopy{sleep_deadline_};
  const RetriedRun run{slot_.index(), locks_reads_ ? Timestamp::none : snapshot_,
                       workspace_.accesses(), empty_queues_};
  sleep_after_retry(engine_->memory(), engine_->allocator(), run, sleep_deadline_);
  forget_run();
}

void run_actions(const std::vector<Workspace::Action>& actions) noexcept {
  if (actions.empty()) return;
  const Context outside_any_body;
  for (const Workspace::Action& action : actions) action();
}

}  // namespace shmtx::detail
