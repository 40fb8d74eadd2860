#pragma once

#include <atomic>
#include <exception>

#include "base/alarm.hpp"
#include "nested/workspace.hpp"
#include "runtime/locking/lock_wait.hpp"
#include "runtime/locking/slot_lease.hpp"
#include "runtime/transaction/engine.hpp"

namespace shmtx::detail {

/// Unwinds a body that is to run again. The reason is kept in its `Run` or `ObjectAccessor`, so
/// that it takes effect even if the body swallows this.
struct Unwind {};

/// Once a run has lost a conflict or failed to get a lock, every further use of it throws.
class RunFailure {
 public:
  enum class Kind : std::uint8_t { none, conflict, other };

  void check() const {
    if (kind_.load(std::memory_order_acquire) != Kind::none) rethrow();
  }
  bool is_conflict() const { return kind_ == Kind::conflict; }

  /// Keeps the first failure, and throws it: `error`, or `Unwind` if that is null. For one thread
  /// at a time.
  [[noreturn]] void raise(Kind kind, std::exception_ptr error);

  void clear() {
    kind_.store(Kind::none, std::memory_order_relaxed);
    error_ = nullptr;
  }

 private:
  [[noreturn]] void rethrow() const;

  std::exception_ptr error_;
  std::atomic<Kind> kind_ = Kind::none;
};

/// One attempt at a top-level transaction. The parts of a `Session` all work on this.
struct Run {
  // These are the same for each attempt.
  Engine* engine = nullptr;
  TransactionOptions options;
  Deadline deadline;
  bool can_rerun = true;
  Locker locker;

  SlotLease slot;
  Timestamp snapshot{};
  bool locks_reads = false;
  bool locks_writes = false;
  std::atomic<bool> sync = false;  ///< Whether its commit must be durable before it returns.
  Workspace workspace;
  Alarm alarm;  ///< When to run again after a `retry_until`, though nothing has changed.
  RunFailure failure;

  /// Counts a conflict. Returns the `Error` to give the user, or null if the body will run again.
  std::exception_ptr count_conflict(std::string_view cause) const;
};

}  // namespace shmtx::detail
