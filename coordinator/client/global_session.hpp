#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "coordinator/client/client.hpp"

namespace shmtx::detail::two_phase {

/// The implementation of a `GlobalTransaction`: one handle's branches, and its calls to the
/// coordinator. The handle that began the transaction is the initiator, and only that one may
/// commit it. A handle that was made from its token is a joiner.
class GlobalSession {
 public:
  /// A joiner has no `deadline`: the coordinator tells it one with each run.
  GlobalSession(std::shared_ptr<Client> client, const GlobalToken& token,
                std::optional<Deadline> deadline);
  GlobalSession(const GlobalSession&) = delete;
  GlobalSession& operator=(const GlobalSession&) = delete;
  ~GlobalSession();

  const Client& client() const { return *client_; }
  const GlobalToken& token() const { return token_; }

  void run(const Region& region, Body body);
  void run(const std::shared_ptr<Resource>& resource, FunctionRef<void(const std::string&)> body);
  void commit();
  void abort(const Cause& cause);

  /// Whether `commit` has been called and has not found the transaction rolled back.
  bool may_have_committed();

  /// Whether the first thing to go wrong, in any process, was a conflict.
  bool failed_by_conflict();

 private:
  enum class Stage { open, committing, aborted };

  using MakeParticipant = FunctionRef<std::shared_ptr<Participant>(const Enlistment&, Deadline)>;

  struct Running {
    std::shared_ptr<DrivenBranch> branch;
    std::shared_ptr<Participant> participant;  ///< Null for a new branch.
  };

  bool is_initiator() const { return deadline_.has_value(); }

  void run_branch(const Site& site, MakeParticipant make,
                  FunctionRef<void(Participant&, Deadline)> body);
  Running start_run(const Site& site);
  std::optional<Cause> end_run(const std::shared_ptr<DrivenBranch>& branch);
  Deadline enter(const std::shared_ptr<DrivenBranch>& branch);
  std::optional<Cause> leave(const DrivenBranch& branch);

  request::Commit start_commit();
  notice::Answer obtain_outcome(const request::Commit& message);
  void complete(const notice::Answer& answer);
  bool await_acknowledgement(const Site& site, Deadline deadline);

  Deadline answer_deadline() const;
  [[noreturn]] void fail_rolled_back(Errc code, const Cause& cause) const;
  [[noreturn]] void fail_commit(const Cause& cause);
  [[noreturn]] void fail_unknown(std::string_view reason) const;

  std::shared_ptr<Client> client_;
  GlobalToken token_;
  std::optional<Deadline> deadline_;

  std::mutex mutex_;  ///< Taken before the branch driver's.
  Stage stage_ = Stage::open;
  std::optional<Cause> failure_;
  DrivenBranches branches_;  ///< Fixed once the stage is not `open`.
  std::vector<const DrivenBranch*> running_;
};

/// Throws `incompatible` for a token that this coordinator's log did not issue.
[[noreturn]] void fail_foreign(const Client& client, TransactionId id);

}  // namespace shmtx::detail::two_phase
