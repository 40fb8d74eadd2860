#include "coordinator/protocol/branch_machine.hpp"

namespace shmtx::detail::two_phase {

std::optional<Decision> conclude(Status status, bool awaited) {
  switch (status) {
    case Status::committed:
      return Decision::commit;
    case Status::aborted:
    case Status::unrecorded:  // One that prepared was not committed in one phase.
      return Decision::abort;
    case Status::forgotten:
      return awaited ? std::optional{Decision::abort} : std::nullopt;
    case Status::active:
    case Status::deciding:
    case Status::foreign:
    case Status::refused:
      break;
  }
  return std::nullopt;
}

bool BranchMachine::start_run() {
  if (state_ != State::idle) return false;
  state_ = State::running;
  return true;
}

BranchMachine::Step BranchMachine::end_run() {
  state_ = State::idle;
  return is_doomed() ? finish(Task::discard) : Step{};
}

BranchMachine::Step BranchMachine::asked_to_prepare(bool alone) {
  if (state_ == State::idle) {
    state_ = State::voting;
    return {.task = alone ? Task::commit_alone : Task::prepare};
  }
  if (state_ == State::voting || ballot_) return {.vote = ballot_};
  Step step = abandon();
  step.vote = ballot_ = Ballot::refused;
  return step;
}

BranchMachine::Step BranchMachine::voted(Ballot ballot) {
  ballot_ = ballot;
  Step step;
  if (ballot == Ballot::prepared) {
    state_ = State::prepared;
    if (is_doomed()) step = finish(Task::undo);
  } else if (ballot == Ballot::read_only) {
    state_ = is_doomed() ? State::ended : State::released;
  } else if (ballot == Ballot::refused) {
    outcome_ = Decision::abort;
    step = finish(Task::discard);
  } else {
    state_ = State::ended;
    outcome_ = ballot == Ballot::committed ? std::optional{Decision::commit} : std::nullopt;
  }
  step.vote = ballot;
  return step;
}

BranchMachine::Step BranchMachine::learn(Decision decision) {
  switch (state_) {
    case State::idle:
    case State::running:
      return abandon();  // It never voted, so a commit went ahead without it.
    case State::voting:
      if (decision == Decision::abort) outcome_ = decision;
      break;
    case State::prepared:
      outcome_ = decision;
      return finish(decision == Decision::commit ? Task::apply : Task::undo);
    case State::released:
      outcome_ = decision;
      state_ = State::ended;
      break;
    case State::finishing:
    case State::ended:
      break;
  }
  return {};
}

BranchMachine::Step BranchMachine::abandon() {
  if (state_ != State::idle && state_ != State::running) return {};
  outcome_ = Decision::abort;
  return is_running() ? Step{.task = Task::interrupt} : finish(Task::discard);
}

BranchMachine::Step BranchMachine::finished(bool succeeded) {
  state_ = State::ended;
  if (!succeeded) outcome_.reset();
  return {.acknowledge = outcome_ == Decision::commit};
}

BranchMachine::Step BranchMachine::finish(Task task) {
  state_ = State::finishing;
  return {.task = task};
}

}  // namespace shmtx::detail::two_phase
