#include "coordinator/client/branch_driver.hpp"

#include "base/wait.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Milliseconds inquiry_interval{100};

/// A branch in doubt for longer is left to its site's own recovery, and its actions are dropped.
constexpr Milliseconds longest_carry = std::chrono::minutes{10};

}  // namespace

void Carrier::watch(TransactionId id) {
  const std::lock_guard guard{mutex_};
  watched_.try_emplace(id);
}

std::optional<Cause> Carrier::failure_of(TransactionId id) {
  const std::lock_guard guard{mutex_};
  const auto found = watched_.find(id);
  return found != watched_.end() ? found->second : std::nullopt;
}

void Carrier::unwatch(TransactionId id) {
  const std::lock_guard guard{mutex_};
  watched_.erase(id);
}

std::shared_ptr<CarriedBranch> Carrier::add(TransactionId id, Enlistment who, bool attended) {
  auto branch = std::make_shared<CarriedBranch>();
  branch->id = id;
  branch->who = std::move(who);
  branch->attended = attended;
  branch->machine.start_run();
  const std::lock_guard guard{mutex_};
  branches_.emplace(std::pair{id, branch->who.branch}, branch);
  return branch;
}

std::shared_ptr<Work> Carrier::resume(CarriedBranch& branch) {
  const std::lock_guard guard{mutex_};
  return branch.machine.start_run() ? branch.work : nullptr;
}

void Carrier::equip(CarriedBranch& branch, std::shared_ptr<Work> work, Deadline deadline) {
  const std::lock_guard guard{mutex_};
  branch.work = std::move(work);
  branch.deadline = deadline;
  if (branch.machine.is_doomed()) branch.work->interrupt();
}

std::optional<Cause> Carrier::end_run(const std::shared_ptr<CarriedBranch>& branch) {
  const std::lock_guard guard{mutex_};
  const bool doomed = branch->machine.is_doomed();
  advance(branch, branch->machine.end_run());
  return doomed ? std::optional{branch->failure.value_or(Cause{})} : std::nullopt;
}

void Carrier::abandon(const CarriedBranches& branches, const Cause& cause) {
  const std::lock_guard guard{mutex_};
  for (const auto& branch : branches) {
    const BranchMachine::Step step = branch->machine.abandon();
    if (step.task == Task::none) continue;
    if (!branch->failure) branch->failure = cause;
    advance(branch, step);
  }
}

void Carrier::learn(const CarriedBranches& branches, Decision decision) {
  const std::lock_guard guard{mutex_};
  for (const auto& branch : branches) teach(branch, decision);
}

Carrier::Knowledge Carrier::knowledge_of(const CarriedBranches& branches) {
  const std::lock_guard guard{mutex_};
  Knowledge known;
  for (const auto& branch : branches) {
    if (branch->outcome) known.outcome = branch->outcome;
    if (branch->failure) known.failure = branch->failure;
    if (branch->who.site.kind != SiteKind::region) continue;
    known.regions = branch->fellows;
    known.regions.push_back(branch->who.site);
  }
  return known;
}

void Carrier::release(const CarriedBranches& branches, Deadline deadline) {
  CarriedBranches over;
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

void Carrier::notify(const notice::Answer& message) {
  const std::optional<Decision> decision = conclude(message.status);
  const std::lock_guard guard{mutex_};
  for (const auto& branch : decision ? branches_of(message.id) : CarriedBranches{}) {
    if (branch->machine.is_in_doubt() || branch->machine.is_released()) teach(branch, *decision);
  }
}

void Carrier::notify(const notice::Prepare& message) {
  const std::lock_guard guard{mutex_};
  const auto found = branches_.find({message.id, message.branch});
  if (found == branches_.end()) {
    return link_.send(request::Vote{message.id,
                                    message.branch,
                                    ballot_of_stranger(message.alone),
                                    {Errc::aborted, "a branch had already been rolled back"}});
  }
  const std::shared_ptr<CarriedBranch> branch = found->second;
  if (branch->machine.is_running() && !branch->failure) {
    branch->failure = {Errc::aborted, "it was committed during a run"};
  }
  const BranchMachine::Step step = branch->machine.asked_to_prepare(message.alone);
  if (step.task == Task::prepare) branch->fellows = message.fellows;
  advance(branch, step);
}

void Carrier::notify(const notice::RollBack& message) {
  const std::lock_guard guard{mutex_};
  const auto watched = watched_.find(message.id);
  if (watched != watched_.end() && !watched->second) watched->second = message.cause;
  for (const auto& branch : branches_of(message.id)) {
    if (!branch->failure) branch->failure = message.cause;
    teach(branch, Decision::abort);
  }
}

bool Carrier::notify(const notice::Apply& message) {
  const std::lock_guard guard{mutex_};
  bool here = false;
  for (const auto& branch : branches_of(message.id)) {
    if (branch->who.site != message.site) continue;
    here = here || branch->machine.is_in_doubt() || branch->machine.is_ending();
    teach(branch, Decision::commit);
  }
  return here;
}

void Carrier::abandon_all(const Cause& cause) {
  std::unique_lock lock{mutex_};
  for (auto& [id, failure] : watched_) failure = failure.value_or(cause);
  const CarriedBranches all = all_branches();
  lock.unlock();
  abandon(all, cause);
}

void Carrier::tick() {
  CarriedBranches overdue;
  std::unique_lock lock{mutex_};
  for (const auto& branch : all_branches()) {
    if (!branch->machine.is_in_doubt() && !branch->machine.is_released()) {
      if (branch->deadline.passed()) overdue.push_back(branch);
    } else if (branch->carried_until.passed()) {
      advance(branch, branch->machine.finished(false));
    } else if (branch->next_inquiry.passed()) {
      link_.send(request::Inquire{RequestId::none, branch->id});
    }
  }
  lock.unlock();
  abandon(overdue, {Errc::timeout, "its time limit passed"});
}

bool Carrier::carries(TransactionId id, BranchId branch) {
  const std::lock_guard guard{mutex_};
  return branches_.contains({id, branch});
}

CarriedBranches Carrier::branches_of(TransactionId id) const {
  CarriedBranches found;
  for (auto next = branches_.lower_bound({id, BranchId::none});
       next != branches_.end() && next->first.first == id; ++next) {
    found.push_back(next->second);
  }
  return found;
}

CarriedBranches Carrier::all_branches() const {
  CarriedBranches all;
  for (const auto& [key, branch] : branches_) all.push_back(branch);
  return all;
}

void Carrier::teach(const std::shared_ptr<CarriedBranch>& branch, Decision decision) {
  if (!branch->machine.has_ended()) advance(branch, branch->machine.learn(decision));
}

void Carrier::advance(const std::shared_ptr<CarriedBranch>& branch, BranchMachine::Step step) {
  const bool contradicted = branch->agreement == Agreement::contradicted;
  if (step.vote) {
    link_.send(request::Vote{branch->id, branch->who.branch, *step.vote,
                             branch->failure.value_or(Cause{})});
  }
  if (step.acknowledge || contradicted) {
    link_.send(request::Acknowledge{branch->id, branch->who.site, contradicted});
  }
  if (step.task == Task::apply || step.vote == Ballot::committed) {
    branch->outcome = Decision::commit;
  } else if (step.task == Task::discard || step.task == Task::undo) {
    branch->outcome = Decision::abort;
  }
  if (step.task == Task::interrupt) {
    if (branch->work) branch->work->interrupt();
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

void Carrier::vote(const std::shared_ptr<CarriedBranch>& branch, Task task) {
  Work& work = *branch->work;
  const bool alone = task == Task::commit_alone;
  Ballot ballot = Ballot::read_only;
  std::optional<Cause> failure;
  try {
    if (alone ? work.commit_alone() : work.prepare(branch->fellows)) {
      ballot = alone ? Ballot::committed : Ballot::prepared;
    }
  } catch (...) {
    failure = cause_of_current_exception(branch->who.site);
    ballot = alone && failure->code == Errc::outcome_unknown ? Ballot::unknown : Ballot::refused;
  }
  const bool indifferent = ballot == Ballot::read_only && !work.has_commit_actions();
  const std::lock_guard guard{mutex_};
  if (!branch->failure) branch->failure = failure;
  branch->next_inquiry = Deadline::after(inquiry_interval);
  branch->carried_until = Deadline::after(longest_carry);
  advance(branch, branch->machine.voted(ballot));
  if (indifferent && branch->machine.is_released())
    advance(branch, branch->machine.finished(false));
}

void Carrier::finish(const std::shared_ptr<CarriedBranch>& branch, Task task) {
  std::optional<Agreement> agreement;
  try {
    if (task != Task::discard) {
      agreement = branch->work->finish(task == Task::apply ? Decision::commit : Decision::abort);
    } else if (branch->work) {
      branch->work->discard();
    }
  } catch (...) {
    // The site's own recovery takes over, and the coordinator keeps the decision until it has.
  }
  const std::lock_guard guard{mutex_};
  branch->agreement = agreement.value_or(Agreement::agreed);
  advance(branch, branch->machine.finished(agreement.has_value()));
}

// Nothing changes an ended branch, so this needs no lock.
void Carrier::let_go(CarriedBranch& branch) {
  const std::shared_ptr<Work> work = std::move(branch.work);
  if (branch.machine.has_committed() && branch.agreement == Agreement::agreed) {
    work->run_commit_actions();
  }
}

}  // namespace shmtx::detail::two_phase
