// A participant's side of two-phase commit for one branch, with no I/O and no clock in it.
#pragma once

#include <optional>

#include "coordinator/protocol/messages.hpp"
#include "runtime/transaction/decision.hpp"

namespace shmtx::detail::two_phase {

/// What a prepared branch may conclude from the coordinator's word. A branch that the coordinator
/// is not waiting for, such as one in a backup, cannot take `forgotten` for an abort.
std::optional<Decision> conclude(Status status, bool awaited = true);

/// The vote of a process that has no such branch. It may have had it, and committed it alone.
constexpr Ballot ballot_of_stranger(bool alone) {
  return alone ? Ballot::unknown : Ballot::refused;
}

/// Each event is a method, which returns the `Step` that the caller is to carry out.
class BranchMachine {
 public:
  /// At most one task is under way, apart from `interrupt`, which is done at once.
  enum class Task {
    none,
    interrupt,     ///< Hurry the run that is under way.
    prepare,       ///< Then call `voted`.
    commit_alone,  ///< Then call `voted`.
    discard,       ///< Roll back unprepared work, then call `finished`.
    apply,         ///< Commit prepared work, then call `finished`.
    undo,          ///< Roll back prepared work, then call `finished`.
  };

  struct Step {
    Task task = Task::none;
    std::optional<Ballot> vote;
    bool acknowledge = false;
  };

  /// False if the branch is past running, or is running.
  bool start_run();
  Step end_run();

  Step asked_to_prepare(bool alone);
  Step voted(Ballot ballot);
  Step learn(Decision decision);

  /// The connection was lost, time ran out or the user gave up. Has no effect after the vote.
  Step abandon();

  /// A task that failed leaves the branch to its site's own recovery.
  Step finished(bool succeeded);

  bool is_running() const { return state_ == State::running; }
  bool is_doomed() const { return outcome_ == Decision::abort; }
  bool is_in_doubt() const { return state_ == State::prepared; }

  /// Will end without further word from anyone.
  bool is_ending() const {
    return state_ == State::finishing || (state_ == State::voting && is_doomed());
  }

  /// Voted read-only, and has heard no outcome. Nothing depends on its hearing one.
  bool is_released() const { return state_ == State::released; }
  bool has_ended() const { return state_ == State::ended; }
  bool has_committed() const { return has_ended() && outcome_ == Decision::commit; }

 private:
  enum class State { idle, running, voting, prepared, released, finishing, ended };

  Step finish(Task task);

  State state_ = State::idle;
  std::optional<Decision> outcome_;
  std::optional<Ballot> ballot_;
};

}  // namespace shmtx::detail::two_phase
