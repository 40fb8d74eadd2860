// The initiator's side of a commit.
#include <algorithm>
#include <thread>

#include "base/fail.hpp"
#include "base/wait.hpp"
#include "coordinator/client/global_session.hpp"
#include "coordinator/client/termination.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// The time limit ends the voting. This much more is allowed for hearing the result.
constexpr Milliseconds answer_grace{1000};

}  // namespace

void GlobalSession::commit() {
  const request::Commit message = start_commit();
  BranchDriver& driver = client_->driver;
  notice::Answer answer;
  try {
    answer = obtain_outcome(message);
    if (answer.status == Status::committed) {
      driver.learn(branches_, Decision::commit);
      complete(answer);
    }
  } catch (...) {
    driver.release(branches_, Deadline::now());
    throw;
  }
  if (answer.status != Status::committed) fail_commit(answer.cause);
  driver.release(branches_, Deadline::after(finish_patience));
}

request::Commit GlobalSession::start_commit() {
  if (!is_initiator()) {
    fail(Errc::misuse, "only the handle that began global transaction {} can commit it",
         to_text(token_.id));
  }
  std::unique_lock lock{mutex_};
  if (stage_ == Stage::committing) {
    fail(Errc::misuse, "commit was already called on global transaction {}", to_text(token_.id));
  }
  std::optional<Cause> failure = client_->driver.failure_of(token_.id);
  if (!failure) failure = failure_;
  if (!failure && !running_.empty()) failure = {Errc::aborted, "it was committed during a run"};
  if (!failure && deadline_->passed()) failure = {Errc::timeout, "its time limit passed"};
  if (failure) {
    lock.unlock();
    abort(*failure);
    fail_commit(*failure);
  }
  stage_ = Stage::committing;
  request::Commit message{{}, token_.id, {}};
  for (const auto& branch : branches_) message.own.push_back(branch->who);
  return message;
}

// Returns `committed` or `aborted`.
notice::Answer GlobalSession::obtain_outcome(const request::Commit& message) {
  Channel& channel = client_->channel;
  const auto conclusion = [&](Status status, Cause cause = {}, std::vector<Site> sites = {}) {
    return notice::Answer{{}, token_.id, status, 0, std::move(cause), std::move(sites)};
  };
  const Deadline deadline = answer_deadline();
  Channel::Reply reply = channel.call(message, deadline);
  if (!reply.sent) return conclusion(Status::aborted, {Errc::aborted, "the coordinator went away"});

  if (!reply.answer && !client_->driver.knowledge_of(branches_).outcome) {
    reply.answer = channel.insist(message, deadline);
  }
  if (reply.answer) {
    const Status status = reply.answer->status;
    if (status == Status::committed || status == Status::aborted) return std::move(*reply.answer);
  }
  BranchDriver::Knowledge known = client_->driver.knowledge_of(branches_);
  if (known.outcome == Decision::abort) {
    return conclusion(Status::aborted, known.failure.value_or(Cause{}));
  }
  if (known.outcome == Decision::commit) {
    // Without the coordinator's list, only a region's branch knows which regions there are.
    if (!known.regions.empty()) return conclusion(Status::committed, {}, std::move(known.regions));
    if (!reply.answer) reply.answer = channel.insist(message, deadline);
    if (reply.answer && reply.answer->status == Status::committed) return std::move(*reply.answer);
    fail_unknown("it has committed, but the coordinator went away before every region showed it");
  }
  if (!reply.answer) {
    fail_unknown(
        fmt::format("the coordinator at {} does not answer", quote_path(channel.directory())));
  }
  if (reply.answer->status != Status::unrecorded)
    fail_unknown("the coordinator has no record of it");
  // Only a lone branch commits in one phase, so one of our own rules out every other region.
  std::erase_if(reply.answer->sites, [&](const Site& site) {
    return std::ranges::any_of(
        message.own, [&](const Enlistment& own) { return own.site.identity != site.identity; });
  });
  Outcome outcome{};
  try {
    outcome = settle_one_phase(reply.answer->sites, token_.id, Deadline::after(finish_patience));
  } catch (const Error& error) {
    fail_unknown(error.what());
  }
  if (outcome == Outcome::forgotten) fail_unknown("its region no longer remembers it");
  if (outcome == Outcome::committed) return conclusion(Status::committed);
  return conclusion(Status::aborted, {Errc::aborted, "its commit was cut short"});
}

// Applies the commit to the open regions that have not acknowledged it, because the processes that
// ran their branches are dead or slow. So every open region shows the result when `commit` returns.
void GlobalSession::complete(const notice::Answer& answer) {
  std::string damage = answer.cause.text;
  const Deadline deadline = Deadline::after(finish_patience);
  for (const Site& site : answer.sites) {
    if (site.kind != SiteKind::region) continue;
    std::optional<Agreement> agreement;
    try {
      agreement = apply_if_open(site, token_.id, deadline);
    } catch (const Error& error) {
      if (await_acknowledgement(site, deadline)) continue;
      fail_unknown(fmt::format("it has committed, but {} does not show it yet: {}", describe(site),
                               error.what()));
    }
    if (!agreement) continue;
    const bool contradicted = agreement == Agreement::contradicted;
    client_->channel.send(request::Acknowledge{token_.id, site, contradicted});
    if (contradicted) damage = fmt::format("{} was rolled back by hand", describe(site));
  }
  if (!damage.empty()) {
    fail(Errc::outcome_unknown, "global transaction {} has committed only in part: {}",
         to_text(token_.id), damage);
  }
}

bool GlobalSession::await_acknowledgement(const Site& site, Deadline deadline) {
  while (const auto answer = client_->channel.insist(request::Inquire{{}, token_.id}, deadline)) {
    if (answer->status != Status::committed) break;
    if (std::ranges::find(answer->sites, site) == answer->sites.end()) return true;
    std::this_thread::sleep_for(Milliseconds{10});
  }
  return false;
}

Deadline GlobalSession::answer_deadline() const {
  return Deadline::after(time_left(*deadline_) + answer_grace);
}

void GlobalSession::fail_commit(const Cause& cause) {
  {
    const std::lock_guard guard{mutex_};
    stage_ = Stage::aborted;
    if (!failure_) failure_ = cause;
  }
  BranchDriver& driver = client_->driver;
  driver.learn(branches_, Decision::abort);
  driver.release(branches_, Deadline::after(answer_grace));
  const Cause first = cause.text.empty() ? driver.failure_of(token_.id).value_or(cause) : cause;
  const bool telling = first.code == Errc::conflict || first.code == Errc::timeout ||
                       first.code == Errc::no_space || first.code == Errc::limit_exceeded;
  fail_rolled_back(telling ? first.code : Errc::aborted, first);
}

void GlobalSession::fail_unknown(std::string_view reason) const {
  fail(Errc::outcome_unknown, "the commit of {} is unconfirmed: {}; ask Coordinator::outcome later",
       to_text(token_), reason);
}

}  // namespace shmtx::detail::two_phase
