#pragma once

#include <atomic>
#include <exception>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <shmtx/transaction.hpp>
#include <vector>

#include "runtime/locking/lock_wait.hpp"
#include "runtime/locking/slot_lease.hpp"
#include "runtime/transaction/engine.hpp"
#include "runtime/transaction/object_accessor.hpp"

namespace shmtx::detail {

class Session;

struct ReturnSession {
  void operator()(Session* session) const noexcept;
};

/// Rolls back what is still open, and keeps the session for the thread's next transaction.
using SessionLease = std::unique_ptr<Session, ReturnSession>;

/// Thrown in place of sleeping after a `retry` in a private copy, where no wake-up could come.
struct RetriedInCopy {
  Deadline deadline;
};

/// A top-level transaction, over all its runs. What its parallel children call is thread-safe.
class Session {
 public:
  static SessionLease take();

  Session();

  /// For a body that can run again. Each run starts with `begin_run`.
  void configure(Engine& engine, const TransactionOptions& options, Deadline deadline);
  void begin_run();

  /// For a transaction that runs once, and that keeps its region open.
  void open(std::shared_ptr<Engine> engine, const TransactionOptions& options, Deadline deadline);

  Engine& engine() const { return *engine_; }
  ObjectAccessor& accessor() { return accessor_; }
  Transaction& handle() { return handle_; }
  Locker& locker() { return locker_; }
  SlotLease& slot() { return slot_; }
  Timestamp snapshot() const { return snapshot_; }
  Isolation isolation() const { return options_.isolation; }
  bool can_rerun() const { return !kept_open_; }

  bool locks_writes() const { return locks_writes_; }
  void require_sync() { sync_ = true; }

  struct Fetched {
    Version* version;  ///< Null if there is no such object.
    bool locked_for_writing;
  };

  /// The version that this transaction is to see, after the lock that its mode asks for.
  Fetched fetch(ObjectId id, bool for_writing, Deadline deadline);
  Version& stage_new_object(TypeTag type, Deadline deadline);

  /// A pop got nothing. If the run retries, it can wait as one of that queue's consumers.
  void note_empty_queue(ObjectId header);

  /// Gives up the write locks that only rolled-back children needed.
  void drop_unneeded_write_locks();

  /// Once a run has lost a conflict or failed to get a lock, every further use of it throws.
  void check_not_failed() const {
    if (failure_state_.load(std::memory_order_acquire) != Failure::none) throw_failure();
  }
  bool has_lost() const { return failure_state_ == Failure::conflict; }

  /// Passes the commit point, or returns false after a conflict. The run stays open for the caller
  /// to `roll_back`, or to `acknowledge`. `keep_locks` is for preparing a branch.
  bool try_commit(bool keep_locks = false);

  /// Waits for the durability that was asked for.
  void acknowledge();

  /// Ends the run, and returns the actions that it had for `on_commit`.
  std::vector<Workspace::Action> end_run() noexcept;

  /// After a conflict. Ends the run, and makes the next more likely to win.
  void prepare_rerun();

  /// After a `retry`. Ends the run, and sleeps until something that it read has changed. The slot
  /// is kept for the next run, since it may hold the turn at a queue.
  void await_change();

  /// Counts a conflict, and makes the `Error` for a transaction that cannot be run again.
  [[noreturn]] void fail_conflict();

 private:
  friend struct ReturnSession;

  enum class Failure : std::uint8_t { none, conflict, other };
  enum class Validity : std::uint8_t { valid, changed, locked };

  /// Drops the private state of a run.
  void forget_run() noexcept;

  /// Returns the newest version, which the lock now keeps as it is.
  Version* lock(ObjectId id, LockMode mode, Deadline deadline);
  [[noreturn]] void fail_lock(LockOutcome outcome, ObjectIndex index);
  [[noreturn]] void fail_run(Failure failure, std::exception_ptr error);
  [[noreturn]] void throw_failure() const;
  std::exception_ptr conflict_error(std::string_view cause) const;

  bool try_commit_reads();
  bool try_commit_changes(bool keep_locks);
  std::size_t encode_changes();
  Bytes stage_changes(Latch& latch, std::size_t copied_bytes);
  Validity validate(Latch& latch);
  std::optional<SlotIndex> conflicting_holder(const Access& access) const;

  Engine* engine_ = nullptr;
  std::shared_ptr<Engine> kept_open_;
  TransactionOptions options_;
  Deadline deadline_;
  Deadline sleep_deadline_;
  Locker locker_;
  std::uint32_t losses_ = 0;
  bool locks_reads_ = false;
  bool locks_writes_ = false;

  /// Sorted. Earlier runs wrote these, so this one locks them for writing at the first read, and
  /// does not deadlock over the upgrade.
  std::vector<ObjectIndex> expected_writes_;

  SlotLease slot_;
  Timestamp snapshot_{};
  Workspace workspace_;
  ObjectAccessor accessor_;
  Transaction handle_;
  std::atomic<bool> sync_ = false;
  Timestamp committed_{};  ///< `none` for a transaction that only read.
  Timestamp awaited_{};
  ChangeWriter changes_;

  std::mutex empty_queues_mutex_;
  std::set<ObjectId> empty_queues_;

  std::mutex
      mutex_;  ///< One wait for a lock at a time. Also guards the next two while they are set.
  std::exception_ptr failure_;
  ObjectIndex contested_ = ObjectIndex::null;
  std::atomic<Failure> failure_state_ = Failure::none;
};

/// Runs `on_commit` actions, outside any body.
void run_actions(const std::vector<Workspace::Action>& actions) noexcept;

}  // namespace shmtx::detail
