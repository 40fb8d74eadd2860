#include <algorithm>
#include <utility>

#include "world.hpp"

namespace shmtx::simulation {
namespace {

using Task = BranchMachine::Task;

// A request's number says who made it.
constexpr std::uint64_t begins = 100;
constexpr std::uint64_t commits = 200;
constexpr std::uint64_t enters = 1000;
constexpr std::uint64_t leaves = 2000;

constexpr std::uint32_t transaction_timeout_ms = 3000;

}  // namespace

World::Global* World::find(TransactionId id) {
  const auto found = std::ranges::find(globals_, std::optional{id}, &Global::id);
  return found != globals_.end() ? &*found : nullptr;
}

void World::drive(std::size_t transaction) {
  Global& global = globals_[transaction];
  const PeerId peer = peers_[global.process];
  if (global.stage == Stage::waiting && peer != PeerId::none) {
    global.stage = Stage::entering;
    return send(peer, request::Begin{RequestId{begins + transaction}, transaction_timeout_ms});
  }
  if (global.stage == Stage::running) {
    bool busy = false;
    bool own_failed = false;
    for (const Branch& branch : branches_) {
      if (branch.transaction != transaction) continue;
      busy = busy || branch.stage != Stage::done;
      own_failed = own_failed || (branch.own && branch.stage == Stage::running);
    }
    if (busy && !(global.hasty && one_in(3))) return;
    global.stage = Stage::leaving;
    if (own_failed || (global.hasty && one_in(4))) {
      global.stage = Stage::done;
      return send(peer, request::Abort{{}, *global.id, {}});
    }
  } else if (global.stage != Stage::leaving || !one_in(4)) {
    return;
  }
  send(peer, request::Commit{RequestId{commits + transaction}, *global.id, global.own});
}

void World::drive(Branch& branch) {
  if (branch.task != Task::none) return do_task(branch);
  Global& global = globals_[branch.transaction];
  if (!global.id) return;
  const PeerId peer = peers_[branch.process];
  const std::uint64_t number = raw(branch.who.branch) * 10;
  const bool time_is_up = one_in(faulty_ ? 200 : 2) && (faulty_ || uptime_.count() > 0);
  switch (branch.stage) {
    case Stage::waiting:
      branch.stage = Stage::done;
      if (branch.own && global.stage != Stage::running) return;
      if (branch.runs == 0) branch.machine.emplace();
      if (!branch.machine || !branch.machine->start_run()) return;
      if (++branch.runs == 1 && branch.own) global.own.push_back(branch.who);
      branch.stage = branch.own ? Stage::running : Stage::entering;
      if (branch.own) return;
      return send(peer, request::Enter{RequestId{enters + number + branch.runs}, *global.id,
                                       branch.who, branch.runs});
    case Stage::running:
      global.locked_after_release = global.locked_after_release || global.lock_released;
      if (branch.machine->is_doomed()) return fail_run(branch, true);
      advance(branch, branch.machine->end_run());
      branch.counted = true;
      branch.stage = Stage::leaving;
      if (!branch.own) {
        return send(peer, request::Leave{RequestId{leaves + number + branch.runs}, *global.id,
                                         branch.who.branch, branch.runs});
      }
      branch.stage = branch.runs < branch.runs_wanted ? Stage::waiting : Stage::done;
      return;
    case Stage::entering:
    case Stage::leaving:
      if (time_is_up || !faulty_) fail_run(branch, true);
      return;
    case Stage::done:
      if (!branch.machine) return;
      if (branch.machine->is_in_doubt() || branch.machine->is_released()) {
        if (one_in(4) || !faulty_) send(peer, request::Inquire{{}, *global.id});
      } else if (time_is_up) {
        advance(branch, branch.machine->abandon());
      }
      return;
  }
}

void World::fail_run(Branch& branch, bool abort) {
  Global& global = globals_[branch.transaction];
  branch.stage = Stage::done;
  if (branch.machine) advance(branch, branch.machine->abandon());
  if (branch.machine && branch.machine->is_running()) advance(branch, branch.machine->end_run());
  if (branch.own && global.stage == Stage::running) global.stage = Stage::done;
  if (abort) send(peers_[branch.process], request::Abort{{}, *global.id, {}});
}

void World::advance(Branch& branch, BranchMachine::Step step) {
  const TransactionId id = *globals_[branch.transaction].id;
  const PeerId peer = peers_[branch.process];
  if (step.vote) send(peer, request::Vote{id, branch.who.branch, *step.vote, {}});
  if (step.acknowledge ||
      (plant_ == Plant::acknowledge_before_applying && step.task == Task::apply)) {
    send(peer, request::Acknowledge{id, branch.who.site, false});
  }
  if (step.task != Task::none && step.task != Task::interrupt) {
    if (branch.task != Task::none) throw std::logic_error("a branch was given two tasks at once");
    branch.task = step.task;
  }
  if (branch.machine->has_ended()) branch.machine.reset();
}

void World::do_task(Branch& branch) {
  Global& global = globals_[branch.transaction];
  const Task task = std::exchange(branch.task, Task::none);
  const bool fails = faulty_ && one_in(30);
  BranchMachine::Step step;
  if (task == Task::prepare || task == Task::commit_alone) {
    Ballot ballot = branch.refuses ? Ballot::refused : Ballot::read_only;
    if (!branch.refuses && branch.writes && task == Task::prepare) {
      branch.prepared = true;
      ballot = fails ? Ballot::refused : Ballot::prepared;
    } else if (!branch.refuses && branch.writes) {
      std::optional<Decision>& remembered = global.remembered[branch.who.site.identity];
      if (!fails || one_in(2)) remembered = remembered.value_or(Decision::commit);
      branch.applied = remembered == Decision::commit;
      if (branch.applied) observe(global, Decision::commit), ++totals_.one_phase;
      ballot = fails ? Ballot::unknown : branch.applied ? Ballot::committed : Ballot::refused;
    }
    global.lock_released = global.lock_released || ballot == Ballot::read_only;
    step = branch.machine->voted(ballot);
  } else {
    if (task != Task::discard && (!fails || one_in(2))) {
      finish_site(branch.transaction, branch.who.site,
                  task == Task::apply ? Decision::commit : Decision::abort);
    }
    step = branch.machine->finished(!fails);
  }
  if (faulty_ && one_in(30)) return kill(branch.process);
  advance(branch, step);
}

void World::finish_site(std::size_t transaction, const Site& site, Decision decision) {
  Global& global = globals_[transaction];
  for (Branch& branch : branches_) {
    if (branch.transaction != transaction || branch.who.site != site || !branch.prepared) continue;
    observe(global, decision);
    branch.prepared = false;
    branch.applied = decision == Decision::commit;
    if (site.kind != SiteKind::region) continue;
    global.remembered[site.identity] = global.remembered[site.identity].value_or(decision);
  }
}

void World::hear(std::size_t process, const notice::Answer& message) {
  const std::uint64_t number = raw(message.request);
  if (number >= enters) {
    Branch& branch = branches_[number % enters / 10 - 1];
    const Stage awaiting = number >= leaves ? Stage::leaving : Stage::entering;
    if (branch.stage != awaiting || number % 10 != branch.runs) return;
    if (awaiting == Stage::leaving) {
      branch.stage = branch.runs < branch.runs_wanted ? Stage::waiting : Stage::done;
    } else if (message.status == Status::active) {
      branch.stage = Stage::running;
    } else {
      fail_run(branch, false);
    }
  } else if (number >= commits) {
    globals_[number - commits].stage = Stage::done;
    hear_as_asker(message);
  } else if (number >= begins) {
    Global& global = globals_[number - begins];
    if (global.stage != Stage::entering) return;
    if (find(message.id) != nullptr) throw std::logic_error("an id was given out twice");
    global.id = message.id;
    global.stage = Stage::running;
  } else if (const std::optional<Decision> decision = conclude(message.status)) {
    for (Branch& branch : branches_) {
      if (branch.process != process || globals_[branch.transaction].id != message.id) continue;
      if (branch.machine && (branch.machine->is_in_doubt() || branch.machine->is_released())) {
        advance(branch, branch.machine->learn(*decision));
      }
    }
  }
}

void World::hear(std::size_t process, const notice::Prepare& message) {
  Branch& branch = branches_[raw(message.branch) - 1];
  if (!branch.machine || globals_[branch.transaction].id != message.id) {
    return send(peers_[process],
                request::Vote{message.id, message.branch, ballot_of_stranger(message.alone), {}});
  }
  branch.other_regions = message.other_regions;
  advance(branch, branch.machine->asked_to_prepare(message.alone));
}

void World::hear(std::size_t process, const notice::Apply& message) {
  const Global* global = find(message.id);
  if (global == nullptr) throw std::logic_error("a transaction that nobody began has committed");
  const auto transaction = static_cast<std::size_t>(global - globals_.data());
  bool here = false;
  for (Branch& branch : branches_) {
    if (branch.process != process || branch.transaction != transaction) continue;
    if (branch.who.site != message.site || !branch.machine) continue;
    here = here || branch.machine->is_in_doubt() || branch.machine->is_ending();
    advance(branch, branch.machine->learn(Decision::commit));
  }
  if (here) return;
  finish_site(transaction, message.site, Decision::commit);
  send(peers_[process], request::Acknowledge{message.id, message.site, false});
}

void World::hear(std::size_t process, const notice::RollBack& message) {
  for (Branch& branch : branches_) {
    if (branch.process != process || globals_[branch.transaction].id != message.id) continue;
    if (branch.machine) advance(branch, branch.machine->learn(Decision::abort));
  }
}

void World::resolve(Branch& branch) {
  Global& global = globals_[branch.transaction];
  if (!branch.prepared || plant_ == Plant::no_resolver) return;
  if (coordinator_ && (!faulty_ || one_in(2))) {
    return send(resolver_peer, request::Inquire{RequestId{raw(branch.who.branch)}, *global.id});
  }
  for (const Site& other_region : branch.other_regions) {
    std::optional<Decision> known = global.remembered[other_region.identity];
    if (!known && plant_ == Plant::silent_region_means_abort) known = Decision::abort;
    if (!known) continue;
    ++totals_.learnt_from_other_region;
    return finish_site(branch.transaction, branch.who.site, *known);
  }
}

void World::hear_as_resolver(const notice::Answer& message) {
  const Branch& branch = branches_[raw(message.request) - 1];
  const std::optional<Decision> decision = conclude(message.status);
  if (!decision) return;
  finish_site(branch.transaction, branch.who.site, *decision);
  if (decision == Decision::abort) return;
  send(resolver_peer, request::Acknowledge{message.id, branch.who.site, false});
}

void World::hear_as_asker(const notice::Answer& message) {
  Global& global = *find(message.id);
  if (message.status == Status::foreign) throw std::logic_error("the log disowned its transaction");
  if (message.status == Status::forgotten) {
    if (settings_.retention > std::chrono::minutes{10})
      throw std::logic_error("forgotten too soon");
    ++totals_.forgotten;
  } else if (message.status == Status::unrecorded) {
    for (const Site& region : message.sites) {
      std::optional<Decision>& remembered = global.remembered[region.identity];
      if (remembered == Decision::commit) return observe(global, Decision::commit);
      if (plant_ != Plant::doubt_without_fence) remembered = Decision::abort;
    }
    observe(global, Decision::abort);
  } else if (const std::optional<Decision> decision = conclude(message.status)) {
    observe(global, *decision);
  } else if (message.request == RequestId{1}) {
    throw std::logic_error("an outcome is still pending at the end");
  }
}

// Enlists the branch's region in a transaction of no other consequence.
void World::use_again(const Branch& branch) {
  if (branch.who.site.kind != SiteKind::region) return;
  const PeerId peer = peers_[branch.process];
  coordinator_->receive(peer, request::Begin{{}, transaction_timeout_ms});
  const TransactionId id = std::get<notice::Answer>(coordinator_->output().messages[0].second).id;
  coordinator_->receive(peer, request::Enter{{}, id, branch.who, 1});
  coordinator_->receive(peer, request::Abort{{}, id, {}});
  coordinator_->output().messages.clear();
  carry_out();
}

void World::connect(std::size_t process) {
  connected_.push_back(peers_[process] = PeerId{++last_peer_});
  coordinator_->receive(peers_[process], request::Offer{"d"});
}

void World::lose_connection(std::size_t process) {
  const PeerId peer = std::exchange(peers_[process], PeerId::none);
  if (peer != PeerId::none) network_.push_back({peer, true, Hangup{}});
  for (Branch& branch : branches_) {
    if (branch.process == process && branch.machine) advance(branch, branch.machine->abandon());
  }
}

void World::kill(std::size_t process) {
  ++totals_.kills;
  for (Branch& branch : branches_) {
    if (branch.process != process || branch.runs == 0) continue;
    branch.machine.reset();
    branch.task = Task::none;
    branch.stage = Stage::done;
  }
  for (Global& global : globals_) {
    if (global.process == process && global.stage != Stage::waiting) global.stage = Stage::done;
  }
  lose_connection(process);
}

}  // namespace shmtx::simulation
