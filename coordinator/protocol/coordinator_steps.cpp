// The steps that `CoordinatorMachine` takes from one phase of a transaction to the next.
#include <algorithm>
#include <shmtx/limits.hpp>

#include "base/fail.hpp"
#include "coordinator/protocol/coordinator_machine.hpp"
#include "coordinator/protocol/transaction_names.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Sequence sequences_per_delegation = 1024;
constexpr std::size_t reach_limit = 1024;

void add_once(std::vector<Site>& sites, const Site& site) {
  if (std::ranges::find(sites, site) == sites.end()) sites.push_back(site);
}

}  // namespace

CoordinatorMachine::Member* CoordinatorMachine::enlist(Entry& entry, PeerId peer,
                                                       const Enlistment& who) {
  if (Member* known = find(entry, who.branch)) return known;
  if (entry.members.size() == limits::global_branches) {
    const Cause cause{Errc::limit_exceeded,
                      fmt::format("it has more than {} branches", limits::global_branches)};
    if (peer != entry.initiator) send(peer, notice::RollBack{id_of(entry), cause});
    roll_back(entry, cause);
    return nullptr;
  }
  if (who.site.kind == SiteKind::region) note_reach(peer, who.site);
  return &entry.members.emplace_back(Member{.who = who, .driver = peer});
}

void CoordinatorMachine::start_commit(Entry& entry) {
  std::vector<Site> regions;
  for (const Member& member : entry.members) {
    if (member.runs_left < member.runs_entered) {
      return roll_back(
          entry, make_cause(Errc::aborted, fmt::format("it was committed during a run on {}; wait "
                                                       "for every branch before committing",
                                                       describe(member.who.site))));
    }
    if (member.who.site.kind == SiteKind::region) add_once(regions, member.who.site);
  }
  if (entry.members.empty()) return end(entry, Decision::commit);
  const bool alone = entry.members.size() == 1 && regions.size() == 1 && delegate(entry);
  entry.phase = alone ? Phase::delegated : Phase::preparing;
  for (const Member& member : entry.members) {
    notice::Prepare prepare{id_of(entry), member.who.branch, alone, {}};
    if (member.who.site.kind == SiteKind::region) {
      std::ranges::remove_copy(regions, std::back_inserter(prepare.other_regions), member.who.site);
    }
    send(member.driver, std::move(prepare));
  }
}

// Allows the transaction's only region to commit it in one phase, or returns false if too many
// regions have that right. The log records the region first, because a coordinator that takes over
// must know whom to ask for the outcome. One forced record covers a range of transactions.
bool CoordinatorMachine::delegate(Entry& entry) {
  const Site& region = entry.members.front().who.site;
  const auto known = decisions_.delegates.find(region);
  if (known == decisions_.delegates.end()) {
    if (decisions_.delegates.size() >= limits::global_branches) return false;
  } else if (known->second.from <= entry.sequence && entry.sequence < known->second.to) {
    return true;
  }
  force(record::Delegated{region, entry.sequence, entry.sequence + sequences_per_delegation});
  return true;
}

void CoordinatorMachine::give_up_on_delegate(Entry& entry) {
  entry.phase = Phase::unsettled;
  if (const auto committer = std::exchange(entry.committer, std::nullopt)) {
    answer(committer->first, committer->second, id_of(entry));
  }
}

void CoordinatorMachine::decide(Entry& entry) {
  std::erase_if(entry.members,
                [](const Member& member) { return member.ballot == Ballot::read_only; });
  if (entry.members.empty()) return end(entry, Decision::commit);
  record::Decided decided{entry.sequence, {}};
  for (const Member& member : entry.members) add_once(decided.sites, member.who.site);
  force(std::move(decided));
  entry.phase = Phase::committed;
  entry.decided_at = now_;
  send_applies(entry);
  answer_committer_if_due(entry);
}

void CoordinatorMachine::send_applies(Entry& entry) {
  const auto turn = static_cast<std::uint64_t>(now_ / settings_.resend_interval);
  for (const Member& member : entry.members) {
    const bool driven = member.driver != PeerId::none;
    send(driven ? member.driver : peer_that_reaches(member.who.site, turn),
         notice::Apply{id_of(entry), member.who.site});
  }
  entry.resend_at = now_ + settings_.resend_interval;
}

// The committer is told which sites are left, and applies the commit to the open regions itself.
void CoordinatorMachine::answer_committer_if_due(Entry& entry) {
  const auto worth_waiting_for = [&](const Member& member) {
    const bool region = member.who.site.kind == SiteKind::region;
    const Milliseconds patience = region ? settings_.region_patience : settings_.resource_patience;
    return member.driver != PeerId::none && now_ < entry.decided_at + patience;
  };
  if (!entry.committer || std::ranges::any_of(entry.members, worth_waiting_for)) return;
  const auto [peer, request] = *std::exchange(entry.committer, std::nullopt);
  answer(peer, request, id_of(entry), {Errc::outcome_unknown, entry.contradiction});
}

void CoordinatorMachine::roll_back(Entry& entry, const Cause& cause) {
  std::vector<PeerId> told;
  const auto tell = [&](PeerId peer) {
    if (std::ranges::find(told, peer) != told.end()) return;
    told.push_back(peer);
    send(peer, notice::RollBack{id_of(entry), cause});
  };
  if (!entry.committer) tell(entry.initiator);
  for (const Member& member : entry.members) {
    if (member.ballot != Ballot::read_only) tell(member.driver);
  }
  end(entry, Decision::abort, cause);
}

void CoordinatorMachine::end(Entry& entry, Decision decision, const Cause& cause) {
  const TransactionId id = id_of(entry);
  const bool committed = decision == Decision::commit;
  write(record::Ended{entry.sequence, committed});
  if (entry.committer) {
    const Status status = committed ? Status::committed : Status::aborted;
    send(entry.committer->first, notice::Answer{entry.committer->second, id, status, 0, cause, {}});
  }
  remove(entry);
}

void CoordinatorMachine::remove(Entry& entry) {
  if (const auto peer = peers_.find(entry.initiator); peer != peers_.end()) {
    --peer->second.transactions;
  }
  entries_.erase(Sequence{entry.sequence});
}

void CoordinatorMachine::answer(PeerId peer, RequestId request, TransactionId id,
                                const Cause& cause) {
  notice::Answer reply{.request = request, .id = id, .cause = cause};
  if (id.log != decisions_.log || id.sequence == 0 || id.sequence >= next_) {
    reply.status = Status::foreign;
  } else if (const Entry* entry = find(id)) {
    reply.status = entry->phase == Phase::active      ? Status::active
                   : entry->phase == Phase::committed ? Status::committed
                   : entry->phase == Phase::unsettled ? Status::unrecorded
                                                      : Status::deciding;
    reply.time_left_ms =
        static_cast<std::uint32_t>(std::max(entry->deadline - now_, Milliseconds{0}).count());
    if (reply.status == Status::committed || reply.status == Status::unrecorded) {
      for (const Member& member : entry->members) add_once(reply.sites, member.who.site);
    }
  } else if (const std::optional<Decision> outcome = decisions_.outcome(id.sequence)) {
    reply.status = outcome == Decision::commit ? Status::committed : Status::aborted;
  } else if (id.sequence < decisions_.horizon) {
    reply.status = Status::forgotten;
  } else {
    for (const auto& [region, range] : decisions_.delegates) {
      if (range.from <= id.sequence && id.sequence < range.to) reply.sites.push_back(region);
    }
    reply.status = reply.sites.empty() ? Status::aborted : Status::unrecorded;
  }
  send(peer, std::move(reply));
}

CoordinatorMachine::Entry* CoordinatorMachine::find(TransactionId id) {
  const auto found = entries_.find(id.sequence);
  return id.log == decisions_.log && found != entries_.end() ? &found->second : nullptr;
}

CoordinatorMachine::Member* CoordinatorMachine::find(Entry& entry, BranchId branch) {
  const auto found = std::ranges::find(entry.members, branch,
                                       [](const Member& member) { return member.who.branch; });
  return found != entry.members.end() ? &*found : nullptr;
}

void CoordinatorMachine::note_reach(PeerId peer, const Site& site) {
  std::set<Site>& reach = peers_[peer].reach;
  reach.insert(site);
  // The set is bounded. Regions sort before resources and so are dropped first, which does little
  // harm: a region is added again at its next use.
  if (reach.size() > reach_limit) reach.erase(reach.begin());
}

// Picks a client to finish a site whose own client has gone. Those that can reach the site take
// turns, so that one that is stopped does not hold it up.
PeerId CoordinatorMachine::peer_that_reaches(const Site& site, std::uint64_t turn) const {
  const Site wanted{site.kind, site.kind == SiteKind::region ? site.identity : 0, site.name};
  std::vector<PeerId> able;
  for (const auto& [id, peer] : peers_) {
    if (peer.reach.contains(wanted)) able.push_back(id);
  }
  return able.empty() ? PeerId::none : able[turn % able.size()];
}

void CoordinatorMachine::send(PeerId peer, Notice message) {
  if (peer != PeerId::none) output_.messages.emplace_back(peer, std::move(message));
}

void CoordinatorMachine::write(DecisionRecord change) {
  decisions_.apply(change);
  output_.records.push_back(std::move(change));
}

void CoordinatorMachine::force(DecisionRecord change) {
  write(std::move(change));
  output_.force = true;
}

}  // namespace shmtx::detail::two_phase
