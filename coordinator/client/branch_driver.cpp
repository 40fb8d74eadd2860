#include "coordinator/client/branch_driver.hpp"

#include "base/wait.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Milliseconds inquiry_interval{100};

/// A branch in doubt for longer is left to its site's own recovery, and its actions are dropped.
constexpr Milliseconds longest_drive = std::chrono::minutes{10};

}  // namespace

void BranchDriver::watch(TransactionId id) {
  const std::lock_guard guard{mutex_};
  watched_.try_emplace(id);
}

std::optional<Cause> BranchDriver::failure_of(TransactionId id) {
  const std::lock_guard guard{mutex_};
  const auto found = watched_.find(id);
  return found != watched_.end() ? found->second : std::nullopt;
}

void BranchDriver::unwatch(TransactionId id) {
  const std::lock_guard guard{mutex_};
  watched_.erase(id);
}

std::shared_ptr<DrivenBranch> BranchDriver::add(TransactionId id, Enlistment who, bool attended) {
  auto branch = std::make_shared<DrivenBranch>();
  branch->id = id;
  branch->who = std::move(who);
  branch->attended = attended;
  branch->machine.start_run();
  const std::lock_guard guard{mutex_};
  branches_.emplace(std::pair{id, branch->who.branch}, branch);
  return branch;
}

std::shared_ptr<Participant> BranchDriver::resume(DrivenBranch& branch) {
  const std::lock_guard guard{mutex_};
  return branch.machine.start_run() ? branch.participant : nullptr;
}

void BranchDriver::equip(DrivenBranch& branch, std::shared_ptr<Participant> participant,
                         Deadline deadline) {
  const std::lock_guard guard{mutex_};
  branch.participant = std::move(participant);
  branch.deadline = deadline;
  if (branch.machine.is_doomed()) branch.participant->interrupt();
}

std::optional<Cause> BranchDriver::end_run(const std::shared_ptr<DrivenBranch>& branch) {
  const std::lock_guard guard{mutex_};
  const bool doomed = branch->machine.is_doomed();
  advance(branch, branch->machine.end_run());
  return doomed ? std::optional{branch->failure.value_or(Cause{})} : std::nullopt;
}

void BranchDriver::abandon(const DrivenBranches& branches, const Cause& cause) {
  const std::lock_guard guard{mutex_};
  for (const auto& branch : branches) {
    const BranchMachine::Step step = branch->machine.abandon();
    if (step.task == Task::none) continue;
    if (!branch->failure) branch->failure = cause;
    advance(branch, step);
  }
}

void BranchDriver::learn(const DrivenBranches& branches, Decision decision) {
  const std::lock_guard guard{mutex_};
  for (const auto& branch : branches) teach(branch, decision);
}

BranchDriver::Knowledge BranchDriver::knowledge_of(const DrivenBranches& branches) {
  const std::lock_guard guard{mutex_};
  Knowledge known;
  for (const auto& branch : branches) {
    if (branch->outcome) known.outcome = branch->outcome;
    if (branch->failure) known.failure = branch->failure;
    if (branch->who.site.kind != SiteKind::region) continue;
    known.regions = branch->other_regions;
    known.regions.push_back(branch->who.site);
  }
  return known;
}

void BranchDriver::release(const DrivenBranches& branches, Deadline deadline) {
  DrivenBranches over;
  std::unique_lock lock{mutex_};
  for (const auto& branch : branches) {
    wait_until(branch->ended, lock, deadline, [&] { return !branch->machine.is_ending(); });
    if (std::exchange(branch->attended, false) && branch->machine.has_ended()) {
      over.push_back(branch);
    }
  }
  lock.unlock();
  for (const auto& branch : over) let_go(*branch);
}

void BranchDriver::notify(const notice::Answer& message) {
  const std::optional<Decision> decision = conclude(message.status);
  const std::lock_guard guard{mutex_};
  for (const auto& branch : decision ? branches_of(message.id) : DrivenBranches{}) {
    if (branch->machine.is_in_doubt() || branch->machine.is_released()) teach(branch, *decision);
  }
}

void BranchDriver::notify(const notice::Prepare& message) {
  const std::lock_guard guard{mutex_};
  const auto found = branches_.find({message.id, message.branch});
  if (found == branches_.end()) {
    return channel_.send(request::Vote{message.id,
                                       message.branch,
                                       ballot_of_stranger(message.alone),
                                       {Errc::aborted, "a branch had already been rolled back"}});
  }
  const std::shared_ptr<DrivenBranch> branch = found->second;
  if (branch->machine.is_running() && !branch->failure) {
    branch->failure = {Errc::aborted, "it was committed during a run"};
  }
  const BranchMachine::Step step = branch->machine.asked_to_prepare(message.alone);
  if (step.task == Task::prepare) branch->other_regions = message.other_regions;
  advance(branch, step);
}

void BranchDriver::notify(const notice::RollBack& message) {
  const std::lock_guard guard{mutex_};
  const auto watched = watched_.find(message.id);
  if (watched != watched_.end() && !watched->second) watched->second = message.cause;
  for (const auto& branch : branches_of(message.id)) {
    if (!branch->failure) branch->failure = message.cause;
    teach(branch, Decision::abort);
  }
}

bool BranchDriver::notify(const notice::Apply& message) {
  const std::lock_guard guard{mutex_};
  bool here = false;
  for (const auto& branch : branches_of(message.id)) {
    if (branch->who.site != message.site) continue;
    here = here || branch->machine.is_in_doubt() || branch->machine.is_ending();
    teach(branch, Decision::commit);
  }
  return here;
}

void BranchDriver::abandon_all(const Cause& cause) {
  std::unique_lock lock{mutex_};
  for (auto& [id, failure] : watched_) failure = failure.value_or(cause);
  const DrivenBranches all = all_branches();
  lock.unlock();
  abandon(all, cause);
}

void BranchDriver::tick() {
  DrivenBranches overdue;
  std::unique_lock lock{mutex_};
  for (const auto& branch : all_branches()) {
    if (!branch->machine.is_in_doubt() && !branch->machine.is_released()) {
      if (branch->deadline.passed()) overdue.push_back(branch);
    } else if (branch->driven_until.passed()) {
      advance(branch, branch->machine.finished(false));
    } else if (branch->next_inquiry.passed()) {
      channel_.send(request::Inquire{RequestId::none, branch->id});
    }
  }
  lock.unlock();
  abandon(overdue, {Errc::timeout, "its time limit passed"});
}

bool BranchDriver::drives(TransactionId id, BranchId branch) {
  const std::lock_guard guard{mutex_};
  return branches_.contains({id, branch});
}

DrivenBranches BranchDriver::branches_of(TransactionId id) const {
  DrivenBranches found;
  for (auto next = branches_.lower_bound({id, BranchId::none});
       next != branches_.end() && next->first.first == id; ++next) {
    found.push_back(next->second);
  }
  return found;
}

DrivenBranches BranchDriver::all_branches() const {
  DrivenBranches all;
  for (const auto& [key, branch] : branches_) all.push_back(branch);
  return all;
}

void BranchDriver::teach(const std::shared_ptr<DrivenBranch>& branch, Decision decision) {
  if (!branch->machine.has_ended()) advance(branch, branch->machine.learn(decision));
}

void BranchDriver::advance(const std::shared_ptr<DrivenBranch>& branch, BranchMachine::Step step) {
  const bool contradicted = branch->agreement == Agreement::contradicted;
  if (step.vote) {
    channel_.send(request::Vote{branch->id, branch->who.branch, *step.vote,
                                branch->failure.value_or(Cause{})});
  }
  if (step.acknowledge || contradicted) {
    channel_.send(request::Acknowledge{branch->id, branch->who.site, contradicted});
  }
  if (step.task == Task::apply || step.vote == Ballot::committed) {
    branch->outcome = Decision::commit;
  } else if (step.task == Task::discard || step.task == Task::undo) {
    branch->outcome = Decision::abort;
  }
  if (step.task == Task::interrupt) {
    if (branch->participant) branch->participant->interrupt();
  } else if (step.task == Task::prepare || step.task == Task::commit_alone) {
    workers_.post([this, branch, task = step.task] { vote(branch, task); });
  } else if (step.task != Task::none) {
    workers_.post([this, branch, task = step.task] { finish(branch, task); });
  }
  if (branch->machine.has_ended() && branches_.erase({branch->id, branch->who.branch}) > 0) {
    branch->ended.notify_all();
    if (!branch->attended) workers_.post([branch] { let_go(*branch); });
  }
}

void BranchDriver::vote(const std::shared_ptr<DrivenBranch>& branch, Task task) {
  Participant& participant = *branch->participant;
  const bool alone = task == Task::commit_alone;
  Ballot ballot = Ballot::read_only;
  std::optional<Cause> failure;
  try {
    if (alone ? participant.commit_alone() : participant.prepare(branch->other_regions)) {
      ballot = alone ? Ballot::committed : Ballot::prepared;
    }
  } catch (...) {
    failure = cause_of_current_exception(branch->who.site);
    ballot = alone && failure->code == Errc::outcome_unknown ? Ballot::unknown : Ballot::refused;
  }
  const bool indifferent = ballot == Ballot::read_only && !participant.has_commit_actions();
  const std::lock_guard guard{mutex_};
  if (!branch->failure) branch->failure = failure;
  branch->next_inquiry = Deadline::after(inquiry_interval);
  branch->driven_until = Deadline::after(longest_drive);
  advance(branch, branch->machine.voted(ballot));
  if (indifferent && branch->machine.is_released())
    advance(branch, branch->machine.finished(false));
}

void BranchDriver::finish(const std::shared_ptr<DrivenBranch>& branch, Task task) {
  std::optional<Agreement> agreement;
  try {
    if (task != Task::discard) {
      agreement =
          branch->participant->finish(task == Task::apply ? Decision::commit : Decision::abort);
    } else if (branch->participant) {
      branch->participant->discard();
    }
  } catch (...) {
    // The site's own recovery takes over, and the coordinator keeps the decision until it has.
  }
  const std::lock_guard guard{mutex_};
  branch->agreement = agreement.value_or(Agreement::agreed);
  advance(branch, branch->machine.finished(agreement.has_value()));
}

// Nothing changes an ended branch, so this needs no lock.
void BranchDriver::let_go(DrivenBranch& branch) {
  const std::shared_ptr<Participant> participant = std::move(branch.participant);
  if (branch.machine.has_committed() && branch.agreement == Agreement::agreed) {
    participant->run_commit_actions();
  }
}

}  // namespace shmtx::detail::two_phase
