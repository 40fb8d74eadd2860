// Events: what each message, a lost peer and the passing of time mean for a transaction.
#include "coordinator/protocol/coordinator_machine.hpp"

#include <algorithm>

#include <shmtx/limits.hpp>

#include "base/fail.hpp"
#include "coordinator/protocol/transaction_names.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Sequence sequences_per_reservation = 1 << 20;

}  // namespace

void CoordinatorMachine::Output::clear() {
  records.clear();
  force = false;
  messages.clear();
  reports.clear();
}

CoordinatorMachine::CoordinatorMachine(DecisionState decisions, const CoordinatorSettings& settings)
    : settings_(settings),
      decisions_(std::move(decisions)),
      started_(decisions_.clock),
      now_(started_),
      next_(decisions_.reserved) {
  for (const auto& [sequence, sites] : decisions_.unacknowledged) {
    Entry& entry = entries_[sequence] = {.sequence = sequence, .phase = Phase::committed};
    for (const Site& site : sites) entry.members.push_back({.who = {BranchId::none, site}});
  }
}

void CoordinatorMachine::receive(PeerId peer, const Request& message) {
  std::visit([&](const auto& kind) { handle(peer, kind); }, message);
}

void CoordinatorMachine::handle(PeerId peer, const request::Begin& message) {
  std::size_t& begun = peers_[peer].transactions;
  std::optional<Cause> refusal = obstacle_;
  if (begun >= settings_.transactions_per_peer || entries_.size() >= settings_.transactions) {
    refusal = {Errc::limit_exceeded,
               fmt::format("it allows {} unfinished transactions, and {} to one connection",
                           settings_.transactions, settings_.transactions_per_peer)};
  }
  if (refusal) {
    return send(peer, notice::Answer{message.request, {}, Status::refused, 0, *refusal, {}});
  }
  if (next_ == decisions_.reserved) force(record::Reserved{next_ + sequences_per_reservation});
  const Sequence sequence = next_++;
  const auto timeout = std::min(Milliseconds{message.timeout_ms}, limits::global_timeout);
  entries_[sequence] = {.sequence = sequence, .initiator = peer, .deadline = now_ + timeout};
  ++begun;
  answer(peer, message.request, {decisions_.log, sequence});
}

void CoordinatorMachine::handle(PeerId peer, const request::Enter& message) {
  Entry* entry = find(message.id);
  if (entry != nullptr && entry->phase == Phase::active) {
    if (Member* member = enlist(*entry, peer, message.who)) {
      member->runs_entered = std::max(member->runs_entered, message.run);
    }
  }
  answer(peer, message.request, message.id);
}

void CoordinatorMachine::handle(PeerId peer, const request::Leave& message) {
  if (Entry* entry = find(message.id)) {
    if (Member* member = find(*entry, message.branch)) {
      member->runs_left = std::max(member->runs_left, message.run);
    }
  }
  answer(peer, message.request, message.id);
}

void CoordinatorMachine::handle(PeerId peer, const request::Commit& message) {
  Entry* entry = find(message.id);
  if (entry == nullptr || entry->phase == Phase::unsettled) {
    return answer(peer, message.request, message.id);
  }
  entry->committer = {peer, message.request};
  if (entry->phase == Phase::committed) answer_committer_if_due(*entry);
  if (entry->phase != Phase::active) return;
  for (const Enlistment& who : message.own) {
    if (enlist(*entry, peer, who) == nullptr) return;
  }
  start_commit(*entry);
}

void CoordinatorMachine::handle(PeerId peer, const request::Abort& message) {
  Entry* entry = find(message.id);
  if (entry != nullptr && (entry->phase == Phase::active || entry->phase == Phase::preparing)) {
    roll_back(*entry, message.cause);
  }
  if (message.request != RequestId::none) answer(peer, message.request, message.id);
}

void CoordinatorMachine::handle(PeerId peer, const request::Inquire& message) {
  answer(peer, message.request, message.id);
}

void CoordinatorMachine::handle(PeerId /*peer*/, const request::Vote& message) {
  Entry* entry = find(message.id);
  Member* member = entry != nullptr ? find(*entry, message.branch) : nullptr;
  if (member == nullptr || entry->phase == Phase::committed) return;
  if (message.ballot == Ballot::refused) return roll_back(*entry, message.cause);
  if (entry->phase == Phase::preparing) {
    if (message.ballot != Ballot::prepared && message.ballot != Ballot::read_only) return;
    member->ballot = message.ballot;
    const auto voted = [](const Member& other) { return other.ballot.has_value(); };
    if (std::ranges::all_of(entry->members, voted)) decide(*entry);
  } else if (entry->phase != Phase::active) {
    // A read-only branch leaves no mark in its region, which may since have answered "aborted".
    const bool committed =
        message.ballot == Ballot::committed ||
        (message.ballot == Ballot::read_only && entry->phase == Phase::delegated);
    committed ? end(*entry, Decision::commit) : give_up_on_delegate(*entry);
  }
}

void CoordinatorMachine::handle(PeerId /*peer*/, const request::Acknowledge& message) {
  Entry* entry = find(message.id);
  const bool committed = entry != nullptr && entry->phase == Phase::committed;
  if (message.contradicted) {
    output_.reports.push_back(
        fmt::format("heuristic damage: {} was resolved by hand against the outcome of {}",
                    describe(message.site), to_text(message.id)));
    if (committed) entry->contradiction = make_cause({}, output_.reports.back()).text;
  }
  const auto there = [&](const Member& member) { return member.who.site == message.site; };
  if (!committed || std::erase_if(entry->members, there) == 0) return;
  write(record::Acknowledged{entry->sequence, message.site});
  answer_committer_if_due(*entry);
  if (entry->members.empty()) remove(*entry);
}

void CoordinatorMachine::handle(PeerId peer, const request::Offer& message) {
  note_reach(peer, {SiteKind::resource, 0, message.resource});
}

void CoordinatorMachine::disconnect(PeerId peer) {
  peers_.erase(peer);
  for (auto next = entries_.begin(); next != entries_.end();) {
    Entry& entry = (next++)->second;
    const Member* silent = nullptr;
    for (Member& member : entry.members) {
      if (member.driver != peer) continue;
      member.driver = PeerId::none;
      if (!member.ballot) silent = &member;
    }
    if (entry.phase == Phase::committed) {
      answer_committer_if_due(entry);
    } else if (entry.phase == Phase::active && entry.initiator == peer) {
      roll_back(entry, {Errc::aborted, "the process that began it went away"});
    } else if (silent != nullptr && entry.phase == Phase::delegated) {
      give_up_on_delegate(entry);
    } else if (silent != nullptr && entry.phase != Phase::unsettled) {
      roll_back(entry,
                make_cause(Errc::aborted, fmt::format("the process with a branch in {} went away",
                                                      describe(silent->who.site))));
    }
  }
}

void CoordinatorMachine::tick() {
  for (auto next = entries_.begin(); next != entries_.end();) tick((next++)->second);
  mark_time();
}

void CoordinatorMachine::tick(Entry& entry) {
  switch (entry.phase) {
    case Phase::active:
    case Phase::preparing:
      if (now_ >= entry.deadline) roll_back(entry, {Errc::timeout, "its time limit passed"});
      break;
    case Phase::delegated:
      if (now_ >= entry.deadline) give_up_on_delegate(entry);
      break;
    case Phase::unsettled:
      if (entry.sequence < decisions_.horizon) remove(entry);
      break;
    case Phase::committed:
      if (now_ >= entry.resend_at) send_applies(entry);
      answer_committer_if_due(entry);
      break;
  }
}

void CoordinatorMachine::mark_time() {
  constexpr int marks_per_retention = 20;
  if (decisions_.horizon == next_) return;
  if (now_ < decisions_.clock + settings_.retention / marks_per_retention) return;
  Sequence horizon = decisions_.horizon;
  for (const record::Marked& mark : decisions_.marks) {
    if (Milliseconds{mark.clock_ms} + settings_.retention <= now_) horizon = mark.next;
  }
  write(record::Marked{static_cast<std::uint64_t>(now_.count()), next_, horizon});
}

}  // namespace shmtx::detail::two_phase
