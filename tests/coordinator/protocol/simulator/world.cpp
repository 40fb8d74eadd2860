#include "world.hpp"

#include <algorithm>

namespace shmtx::simulation {
namespace {

void require(bool condition, const char* broken) {
  if (!condition) throw std::logic_error(broken);
}

}  // namespace

World::World(std::uint64_t seed, Plant plant, Totals& totals)
    : random_(seed), plant_(plant), totals_(totals) {
  if (one_in(4)) settings_.retention = Milliseconds{400};
  for (std::size_t i = 0, count = 1 + below(3); i < count; ++i) plan_transaction(i);
}

// SplitMix64.
std::uint64_t World::below(std::uint64_t bound) {
  std::uint64_t value = random_ += 0x9e3779b97f4a7c15;
  value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
  value = (value ^ value >> 27) * 0x94d049bb133111eb;
  return ((value ^ value >> 31) >> 32) * bound >> 32;
}

void World::plan_transaction(std::size_t index) {
  const Global& global = globals_.emplace_back(Global{below(process_count), one_in(6)});
  for (std::uint64_t count = 1 + below(3); count > 0; --count) {
    const BranchId id{branches_.size() + 1};
    const Site site = one_in(6) ? Site{SiteKind::resource, raw(id), "d"}
                                : Site{SiteKind::region, below(region_count), "r"};
    const bool own = one_in(2);
    const std::size_t process = own ? global.process : below(process_count);
    branches_.push_back(
        {index, process, {id, site}, own, !one_in(4), one_in(25), one_in(5) ? 2U : 1U});
  }
}

void World::run() {
  start_coordinator();
  for (std::size_t process = 0; process < process_count; ++process) connect(process);
  const std::uint64_t steps_per_fault = std::uint64_t{8} << below(4);
  for (std::uint64_t steps = 20 + below(120) * globals_.size(); steps > 0; --steps) {
    one_in(steps_per_fault) ? inject_fault() : step();
  }
  settle();
  check_the_end();
}

void World::step() {
  const std::uint64_t choice = below(32);
  Branch& branch = branches_[below(branches_.size())];
  if (choice < 14) {
    deliver();
  } else if (choice < 24) {
    drive(branch);
  } else if (choice < 28) {
    drive(branch.transaction);
  } else if (choice == 28) {
    resolve(branch);
  } else if (choice == 29) {
    pass_time(Milliseconds{one_in(16) ? 1500 : 100});
  } else if (choice == 30) {
    if (const auto id = globals_[branch.transaction].id)
      send(asker_peer, request::Inquire{{}, *id});
  } else if (!coordinator_) {
    start_coordinator();
  }
  if (coordinator_ && peers_[branch.process] == PeerId::none) connect(branch.process);
}

void World::inject_fault() {
  const std::uint64_t choice = below(12);
  const std::size_t process = below(process_count);
  const std::size_t index = below(network_.size());
  const bool has_message =
      !network_.empty() && !std::holds_alternative<Hangup>(network_[index].content);
  if (choice < 3 && has_message) {
    network_.erase(network_.begin() + static_cast<std::ptrdiff_t>(index));
    ++totals_.lost;
  } else if (choice < 7 && has_message) {
    network_.push_back(network_[index]);
    ++totals_.repeated;
  } else if (choice == 7) {
    lose_connection(process);
  } else if (choice == 8) {
    kill(process);
  } else if (choice == 9 || choice == 10) {
    crash_coordinator(choice == 10);
  } else if (choice == 11 && one_in(2)) {
    crash_coordinator(true);
    for (std::size_t each = 0; each < process_count; ++each) kill(each);
  }
}

void World::send(PeerId peer, Request message) {
  if (peer != PeerId::none) network_.push_back({peer, true, std::move(message)});
}

void World::deliver() {
  if (network_.empty()) return;
  const auto index = static_cast<std::ptrdiff_t>(faulty_ && one_in(2) ? below(network_.size()) : 0);
  const Packet packet = std::move(network_[static_cast<std::size_t>(index)]);
  network_.erase(network_.begin() + index);
  if (packet.to_coordinator) {
    if (std::ranges::find(connected_, packet.peer) == connected_.end()) return;
    if (const auto* message = std::get_if<Request>(&packet.content)) {
      coordinator_->receive(packet.peer, *message);
    } else {
      std::erase(connected_, packet.peer);
      coordinator_->disconnect(packet.peer);
    }
    // Otherwise its output joins that of the next event, as in a group commit.
    if (!faulty_ || !one_in(8)) carry_out();
    return;
  }
  const auto* message = std::get_if<Notice>(&packet.content);
  if (packet.peer == resolver_peer) return hear_as_resolver(std::get<notice::Answer>(*message));
  if (packet.peer == asker_peer) return hear_as_asker(std::get<notice::Answer>(*message));
  const auto process =
      static_cast<std::size_t>(std::ranges::find(peers_, packet.peer) - peers_.begin());
  if (process == process_count) return;
  if (message == nullptr) return lose_connection(process);
  std::visit([&](const auto& kind) { hear(process, kind); }, *message);
}

void World::pass_time(Milliseconds span) {
  if (!coordinator_) return;
  coordinator_->set_clock(uptime_ += span);
  coordinator_->tick();
  carry_out();
}

// It may die between the write and the force, or between any two messages.
void World::carry_out() {
  CoordinatorMachine::Output& output = coordinator_->output();
  std::ranges::move(output.records, std::back_inserter(unforced_));
  if (output.force && faulty_ && one_in(40)) return crash_coordinator(one_in(2));
  if (output.force && plant_ != Plant::skip_forces) {
    for (const DecisionRecord& change : unforced_) durable_.apply(change);
    unforced_.clear();
  }
  for (auto& [peer, message] : output.messages) {
    if (output.force && faulty_ && one_in(20)) return crash_coordinator(one_in(2));
    network_.push_back({peer, false, std::move(message)});
  }
  output.clear();
}

void World::crash_coordinator(bool power_cut) {
  if (power_cut) unforced_.resize(below(unforced_.size() + 1));
  lost_records_ = lost_records_ || power_cut;
  if (!coordinator_) return;
  ++(power_cut ? totals_.power_cuts : totals_.kills);
  coordinator_.reset();
  connected_.clear();
  for (const PeerId peer : peers_) {
    if (peer != PeerId::none) network_.push_back({peer, false, Hangup{}});
  }
}

void World::start_coordinator() {
  for (const DecisionRecord& change : unforced_) durable_.apply(change);
  unforced_.clear();
  DecisionState rebuilt{.log = durable_.log};
  for (const DecisionRecord& change : durable_.snapshot()) rebuilt.apply(change);
  durable_ = rebuilt;
  coordinator_.emplace(std::move(rebuilt), settings_);
  uptime_ = {};
  connected_ = {resolver_peer, asker_peer};
}

void World::settle() {
  faulty_ = false;
  if (!coordinator_) start_coordinator();
  carry_out();
  const auto drain = [this] {
    while (!network_.empty()) deliver();
  };
  for (int round = 0; drain(), !is_settled(); ++round) {
    require(round < 40, "the transactions did not finish once the faults had stopped");
    for (std::size_t process = 0; process < process_count; ++process) {
      if (peers_[process] == PeerId::none) connect(process);
    }
    for (std::size_t index = 0; index < globals_.size(); ++index) drive(index);
    for (Branch& branch : branches_) drive(branch);
    drain();
    if (round < 3) continue;
    for (Branch& branch : branches_) {
      resolve(branch);
      // A site that committed and died before it said so is asked again once it is next used.
      if (!coordinator_->decisions().unacknowledged.empty() &&
          peers_[branch.process] != PeerId::none) {
        use_again(branch);
      }
    }
    drain();
    pass_time(settings_.resend_interval);
  }
}

bool World::is_settled() const {
  const auto at_work = [](const Branch& branch) { return branch.machine || branch.prepared; };
  return std::ranges::none_of(branches_, at_work) &&
         coordinator_->decisions().unacknowledged.empty();
}

void World::observe(Global& global, Decision decision) {
  const auto writes = [&](const Branch& branch) {
    return &globals_[branch.transaction] == &global && branch.counted && branch.writes;
  };
  // Nothing is forced for one that wrote nothing, and its two outcomes have the same effect.
  if (std::ranges::none_of(branches_, writes) && lost_records_) return;
  require(global.outcome.value_or(decision) == decision, "two parties saw different outcomes");
  global.outcome = decision;
}

void World::check_the_end() {
  pass_time(Milliseconds{5000});
  for (const Global& global : globals_) {
    if (global.id) send(asker_peer, request::Inquire{RequestId{1}, *global.id});
  }
  while (!network_.empty()) deliver();
  for (const Branch& branch : branches_) {
    const Global& global = globals_[branch.transaction];
    const bool committed = global.outcome == Decision::commit;
    require(!branch.applied || committed, "a branch of an aborted transaction took effect");
    require(!committed || !branch.counted || !branch.writes || branch.applied,
            "a branch of a committed transaction was lost");
    require(!committed || !global.locked_after_release, "a lock was taken after one was released");
  }
  for (const Global& global : globals_) {
    if (global.outcome)
      ++(global.outcome == Decision::commit ? totals_.committed : totals_.aborted);
  }
}

}  // namespace shmtx::simulation
