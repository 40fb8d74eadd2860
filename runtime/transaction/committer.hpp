#pragma once

#include "runtime/commit/validation.hpp"
#include "runtime/commit/write_set.hpp"
#include "runtime/transaction/run.hpp"

namespace shmtx::detail {

/// The commit of a run, from its private copies to its acknowledgement. docs/architecture.md
/// follows one through the files.
class Committer {
 public:
  explicit Committer(Run& run) : run_(run) {}

  /// Passes the commit point, or returns false after a conflict. Either way the run stays open, for
  /// the caller to end. `keep_locks` is for preparing a branch.
  bool try_commit(bool keep_locks = false);

  /// Waits for the durability that was asked for. The run may have ended.
  void acknowledge();

  void forget_run() { writes_.clear(); }

 private:
  bool try_commit_reads();
  bool try_commit_changes(bool keep_locks);
  Validity validate_run(Latch& latch);

  Run& run_;
  WriteSet writes_;
  Timestamp committed_{};  ///< `none` for a transaction that only read.
  Timestamp awaited_{};    ///< What must be durable before the acknowledgement.
};

}  // namespace shmtx::detail
