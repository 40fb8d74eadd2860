#pragma once

#include <mutex>

#include "runtime/transaction/rerun_policy.hpp"

namespace shmtx::detail {

/// Decides which version of an object a run sees, and takes the locks that its mode asks for.
///
/// An optimistic run reads its snapshot and takes none. A locking run reads the newest version,
/// which its lock then keeps. Parallel children may call `fetch` at the same time.
class ConcurrencyControl {
 public:
  ConcurrencyControl(Run& run, RerunPolicy& policy) : run_(run), policy_(policy) {}

  struct Fetched {
    Version* version;  ///< Null if there is no such object.
    bool locked_for_writing;
  };
  Fetched fetch(ObjectId id, bool for_writing, Deadline deadline);

  /// Gives up the write locks that only rolled-back children needed.
  void drop_unneeded_write_locks(Deadline deadline);

 private:
  /// Returns the newest version.
  Version* lock(ObjectId id, LockMode mode, Deadline deadline);
  [[noreturn]] void fail_lock(LockOutcome outcome, ObjectIndex index);

  Run& run_;
  RerunPolicy& policy_;
  /// A slot waits for one lock at a time. This also guards changes to the failure and the policy.
  std::mutex mutex_;
};

}  // namespace shmtx::detail
