// Drives a process's branches to their outcome: feeds each one's `BranchMachine` with what the
// coordinator says, and has workers do the tasks that come out.
//
// One mutex guards every machine. It is taken before the channel's and the workers', and neither a
// `Participant` nor user code runs or is destroyed under it, `interrupt` aside.
#pragma once

#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "base/worker_pool.hpp"
#include "coordinator/client/channel.hpp"
#include "coordinator/client/participant.hpp"
#include "coordinator/protocol/branch_machine.hpp"

namespace shmtx::detail::two_phase {

/// One branch that this process has run, from its first run until it has ended.
struct DrivenBranch {
  TransactionId id;
  Enlistment who;
  std::uint32_t runs = 0;  ///< Used only by the thread that runs the branch.

  // Only `BranchDriver` uses the rest, under its mutex.

  /// The initiator's handle is waiting, and will run the commit actions itself.
  bool attended = false;
  BranchMachine machine{};
  std::shared_ptr<Participant> participant{};
  Deadline deadline{};
  Deadline next_inquiry{};
  Deadline driven_until{};
  std::vector<Site> other_regions{};
  std::optional<Cause> failure{};
  std::optional<Decision> outcome{};
  Agreement agreement = Agreement::agreed;
  std::condition_variable ended{};
};

using DrivenBranches = std::vector<std::shared_ptr<DrivenBranch>>;

class BranchDriver {
 public:
  BranchDriver(Channel& channel, WorkerPool& workers) : channel_(channel), workers_(workers) {}

  // Called by `GlobalSession`.

  /// Keeps the first reason why a transaction begun here was rolled back, until `unwatch`.
  void watch(TransactionId id);
  std::optional<Cause> failure_of(TransactionId id);
  void unwatch(TransactionId id);

  /// Adds a branch whose first run is starting. It has no participant until `equip` gives it one.
  std::shared_ptr<DrivenBranch> add(TransactionId id, Enlistment who, bool attended);

  /// Starts another run of the branch and returns its participant, or null if it may not run now.
  std::shared_ptr<Participant> resume(DrivenBranch& branch);
  void equip(DrivenBranch& branch, std::shared_ptr<Participant> participant, Deadline deadline);

  /// Returns why the branch was rolled back during the run, if it was.
  std::optional<Cause> end_run(const std::shared_ptr<DrivenBranch>& branch);

  /// Rolls back those that have not voted.
  void abandon(const DrivenBranches& branches, const Cause& cause);
  void learn(const DrivenBranches& branches, Decision decision);

  /// What the branches themselves have found out, and the regions that they know of.
  struct Knowledge {
    std::optional<Decision> outcome;
    std::optional<Cause> failure;
    std::vector<Site> regions;
  };
  Knowledge knowledge_of(const DrivenBranches& branches);

  /// Waits for the branches that are finishing, runs the commit actions of those that have ended,
  /// and leaves the others to the branch driver.
  void release(const DrivenBranches& branches, Deadline deadline);

  // Called on the channel's thread.

  void notify(const notice::Answer& message);
  void notify(const notice::Prepare& message);
  void notify(const notice::RollBack& message);

  /// False if no branch here is at that site.
  bool notify(const notice::Apply& message);
  void abandon_all(const Cause& cause);
  void tick();

  bool drives(TransactionId id, BranchId branch);

 private:
  using Task = BranchMachine::Task;

  // These need `mutex_`.
  DrivenBranches branches_of(TransactionId id) const;
  DrivenBranches all_branches() const;
  void teach(const std::shared_ptr<DrivenBranch>& branch, Decision decision);
  void advance(const std::shared_ptr<DrivenBranch>& branch, BranchMachine::Step step);

  // These run on a worker.
  void vote(const std::shared_ptr<DrivenBranch>& branch, Task task);
  void finish(const std::shared_ptr<DrivenBranch>& branch, Task task);
  /// Drops an ended branch's participant, after running its commit actions if it committed.
  static void let_go(DrivenBranch& branch);

  Channel& channel_;
  WorkerPool& workers_;
  std::mutex mutex_;
  std::map<std::pair<TransactionId, BranchId>, std::shared_ptr<DrivenBranch>> branches_;
  std::map<TransactionId, std::optional<Cause>> watched_;
};

}  // namespace shmtx::detail::two_phase
