#pragma once

#include <memory>
#include <mutex>
#include <set>
#include <vector>

#include "runtime/transaction/branch.hpp"
#include "runtime/transaction/committer.hpp"
#include "runtime/transaction/concurrency_control.hpp"
#include "runtime/transaction/object_accessor.hpp"
#include "runtime/transaction/session_pool.hpp"

namespace shmtx::detail {

/// Thrown in place of sleeping after a `retry` in a private copy, where no wake-up could come.
struct RetriedInCopy {
  Deadline deadline;
  Alarm alarm;
};

/// A top-level transaction, over all its runs. It starts and ends them; its parts do the rest.
class Session {
 public:
  Session();

  /// For a body that can run again. Each run starts with `begin_run`.
  void configure(Engine& engine, const TransactionOptions& options, Deadline deadline);
  void begin_run();
  /// For a transaction that runs once, and that keeps its region open.
  void open(std::shared_ptr<Engine> engine, const TransactionOptions& options, Deadline deadline);

  Engine& engine() const { return *run_.engine; }
  Run& run() { return run_; }
  ConcurrencyControl& concurrency() { return concurrency_; }
  Committer& committer() { return committer_; }
  ObjectAccessor& accessor() { return accessor_; }
  Transaction& handle() { return handle_; }

  /// A pop got nothing. If the run retries, it can wait as one of that queue's consumers. Parallel
  /// children may call this at the same time.
  void note_empty_queue(ObjectId header);

  /// Ends the run, and returns the actions that it had for `on_commit`.
  std::vector<Workspace::Action> end_run() noexcept;
  /// After a conflict. Ends the run, and makes the next more likely to win.
  void prepare_rerun();
  /// After a `retry`. Ends the run, and sleeps until something that it read has changed. The slot
  /// is kept for the next run, since it may hold the turn at a queue.
  void await_change();

  /// Ends any run, and makes the session ready for another transaction.
  void reset() noexcept;

 private:
  /// Drops the private state of a run.
  void forget_run() noexcept;

  std::shared_ptr<Engine> kept_open_;
  Run run_;
  RerunPolicy policy_;
  ConcurrencyControl concurrency_{run_, policy_};
  Committer committer_{run_};
  ObjectAccessor accessor_;
  Transaction handle_;

  Deadline sleep_deadline_;
  std::mutex empty_queues_mutex_;
  std::set<ObjectId> empty_queues_;
};

/// Runs `on_commit` actions, outside any body.
void run_actions(const std::vector<Workspace::Action>& actions) noexcept;

}  // namespace shmtx::detail
