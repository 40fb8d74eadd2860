// Running branches and aborting. Committing is in global_session_commit.cpp.
#include "coordinator/client/global_session.hpp"

#include <algorithm>

#include <shmtx/limits.hpp>

#include "base/fail.hpp"
#include "base/wait.hpp"
#include "coordinator/client/termination.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// How long a joiner, which does not know the time limit yet, waits for a coordinator that is
/// there.
constexpr Milliseconds entry_patience{10'000};

/// An abort needs no answer to take effect, so it waits only briefly for one.
constexpr Milliseconds abort_patience{1000};

}  // namespace

void fail_foreign(const Client& client, TransactionId id) {
  fail(Errc::incompatible,
       "global transaction {} was not begun by the coordinator at {}; the token is from another "
       "coordinator, or from a log that has been replaced",
       to_text(id), quote_path(client.channel.directory()));
}

GlobalSession::GlobalSession(std::shared_ptr<Client> client, const GlobalToken& token,
                             std::optional<Deadline> deadline)
    : client_(std::move(client)), token_(token), deadline_(deadline) {
  if (is_initiator()) client_->driver.watch(token_.id);
}

GlobalSession::~GlobalSession() {
  if (!is_initiator()) return;
  try {
    abort({Errc::aborted, "its handle was dropped without a commit"});
  } catch (...) {
    // Its time limit aborts it instead.
  }
  client_->driver.unwatch(token_.id);
}

void GlobalSession::run(const Region& region, Body body) {
  run_branch(
      site_of(region),
      [&](const Enlistment& who, Deadline deadline) -> std::shared_ptr<Participant> {
        const RecoveryInfo recovery_info{client_->channel.directory(), who.site, {}};
        return std::make_shared<RegionParticipant>(region, token_, recovery_info, deadline);
      },
      [&](Participant& participant, Deadline) {
        static_cast<RegionParticipant&>(participant).run(body);
      });
}

void GlobalSession::run(const std::shared_ptr<Resource>& resource,
                        FunctionRef<void(const std::string&)> body) {
  try {
    client_->orphans.add_resource(resource);
  } catch (...) {
    abort({Errc::aborted, "a resource could not be registered"});
    throw;
  }
  run_branch(
      {SiteKind::resource, 0, resource->name()},
      [&](const Enlistment& who, Deadline) -> std::shared_ptr<Participant> {
        return std::make_shared<ResourceParticipant>(resource,
                                                     ResourceBranch{token_.id, who.branch});
      },
      [&](Participant& participant, Deadline deadline) {
        static_cast<ResourceParticipant&>(participant).run(body, deadline);
      });
}

void GlobalSession::run_branch(const Site& site, MakeParticipant make,
                               FunctionRef<void(Participant&, Deadline)> body) {
  auto [branch, participant] = start_run(site);
  ++branch->runs;
  const Deadline deadline = is_initiator() ? *deadline_ : enter(branch);
  try {
    if (!participant) {
      participant = make(branch->who, deadline);
      client_->driver.equip(*branch, participant, deadline);
    }
    body(*participant, deadline);
  } catch (...) {
    Cause cause = cause_of_current_exception(site);
    client_->driver.abandon({branch}, cause);  // While it still runs, so that it cannot vote.
    const Cause first = end_run(branch).value_or(cause);
    abort(first);
    // The body was interrupted because the time limit passed. Its exception says only `aborted`, so
    // the timeout is reported instead.
    if (first.code == Errc::timeout && cause.code == Errc::aborted && deadline.passed()) {
      fail_rolled_back(Errc::timeout, first);
    }
    throw;
  }
  std::optional<Cause> failure = end_run(branch);
  if (!failure && !is_initiator()) failure = leave(*branch);
  if (!failure) return;
  abort(*failure);
  fail_rolled_back(failure->code == Errc::timeout ? Errc::timeout : Errc::aborted, *failure);
}

GlobalSession::Running GlobalSession::start_run(const Site& site) {
  std::unique_lock lock{mutex_};
  std::optional<Cause> failure = failure_;
  if (!failure && is_initiator()) failure = client_->driver.failure_of(token_.id);
  if (failure) fail_rolled_back(Errc::aborted, *failure);
  const auto too_late = [&] {
    fail(Errc::aborted, "global transaction {} is over, or its commit has started",
         to_text(token_.id));
  };
  if (stage_ != Stage::open) too_late();

  const auto existing = std::ranges::find_if(branches_, [&](const auto& branch) {
    const Site& other = branch->who.site;
    return site.kind == SiteKind::region ? other == site
                                         : other.kind == site.kind && other.name == site.name;
  });
  const auto refuse = [&](const Cause& cause) {
    lock.unlock();
    abort(cause);
    fail_rolled_back(cause.code, cause);
  };
  Running run;
  if (existing == branches_.end()) {
    if (branches_.size() == limits::global_branches) {
      refuse({Errc::limit_exceeded,
              fmt::format("it has more than {} branches", limits::global_branches)});
    }
    Enlistment who{client_->new_branch_id(), site};
    if (site.kind == SiteKind::resource) who.site.identity = raw(who.branch);
    run.branch = branches_.emplace_back(client_->driver.add(token_.id, who, is_initiator()));
  } else if (std::ranges::find(running_, existing->get()) != running_.end()) {
    refuse(make_cause(Errc::misuse,
                      fmt::format("one handle had two runs at once on {}", describe(site))));
  } else {
    run = {*existing, client_->driver.resume(**existing)};
    if (!run.participant) too_late();
  }
  running_.push_back(run.branch.get());
  return run;
}

std::optional<Cause> GlobalSession::end_run(const std::shared_ptr<DrivenBranch>& branch) {
  const std::lock_guard guard{mutex_};
  std::erase(running_, branch.get());
  return client_->driver.end_run(branch);
}

// Tells the coordinator that a joiner's run is starting, and returns the transaction's deadline. A
// run that comes too late fails without aborting the transaction, since the commit under way does
// not count on it.
Deadline GlobalSession::enter(const std::shared_ptr<DrivenBranch>& branch) {
  const std::optional<notice::Answer> answer = client_->channel.insist(
      request::Enter{{}, token_.id, branch->who, branch->runs}, Deadline::after(entry_patience));
  if (answer && answer->status == Status::active) {
    return Deadline::after(Milliseconds{answer->time_left_ms});
  }
  client_->driver.abandon({branch}, {Errc::aborted, "it had ended before this run"});
  const Cause cause = end_run(branch).value_or(Cause{});
  if (!answer) {
    abort({Errc::aborted, "a branch could not reach the coordinator"});
    client_->channel.fail_unanswered();
  }
  if (answer->status == Status::foreign) fail_foreign(*client_, token_.id);
  if (cause.code == Errc::limit_exceeded) fail_rolled_back(cause.code, cause);
  fail(Errc::aborted,
       "global transaction {} is over, or its commit has started; this run is not "
       "part of it",
       to_text(token_.id));
}

std::optional<Cause> GlobalSession::leave(const DrivenBranch& branch) {
  const auto reply =
      client_->channel.call(request::Leave{{}, token_.id, branch.who.branch, branch.runs},
                            Deadline::after(entry_patience));
  if (!reply.answer) return Cause{Errc::aborted, "a branch could not reach the coordinator"};
  const Status status = reply.answer->status;
  if (status == Status::active || status == Status::deciding || status == Status::committed) {
    return std::nullopt;
  }
  return Cause{Errc::aborted, "it ended during this run"};
}

void GlobalSession::abort(const Cause& cause) {
  {
    const std::lock_guard guard{mutex_};
    if (stage_ != Stage::open) return;
    stage_ = Stage::aborted;
    failure_ = cause;
  }
  BranchDriver& driver = client_->driver;
  // The coordinator hears first, so that it has this cause and not that of a refused vote.
  const Deadline deadline = Deadline::after(abort_patience);
  client_->channel.call(request::Abort{{}, token_.id, cause}, deadline);
  driver.abandon(branches_, cause);
  driver.release(branches_, Deadline::after(abort_patience));
}

bool GlobalSession::may_have_committed() {
  const std::lock_guard guard{mutex_};
  return stage_ == Stage::committing;
}

bool GlobalSession::failed_by_conflict() {
  const std::lock_guard guard{mutex_};
  const std::optional<Cause> reported = client_->driver.failure_of(token_.id);
  return stage_ == Stage::aborted && reported.value_or(*failure_).code == Errc::conflict;
}

void GlobalSession::fail_rolled_back(Errc code, const Cause& cause) const {
  fail(code, "global transaction {} was rolled back{}{}", to_text(token_.id),
       cause.text.empty() ? "" : ": ", cause.text);
}

}  // namespace shmtx::detail::two_phase
