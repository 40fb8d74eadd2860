// One schedule of the commit protocol: the real state machines and decision state, among modelled
// processes, sites, disk and network. Everything that happens follows from the seed.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <variant>
#include <vector>

#include "base/bytes.hpp"
#include "coordinator/protocol/branch_machine.hpp"
#include "coordinator/protocol/coordinator_machine.hpp"

namespace shmtx::simulation {

using namespace detail;
using namespace detail::two_phase;

/// A mistake made on purpose outside the machines, to show that the checks can fail.
enum class Plant {
  none,
  skip_forces,
  silent_region_means_abort,
  doubt_without_fence,
  acknowledge_before_applying,
  no_resolver,
};

struct Totals {
  std::uint64_t committed = 0;
  std::uint64_t one_phase = 0;
  std::uint64_t aborted = 0;
  std::uint64_t learnt_from_other_region = 0;
  std::uint64_t forgotten = 0;
  std::uint64_t lost = 0;
  std::uint64_t repeated = 0;
  std::uint64_t kills = 0;
  std::uint64_t power_cuts = 0;
};

class World {
 public:
  World(std::uint64_t seed, Plant plant, Totals& totals);

  /// Throws `std::logic_error` if a promise is broken.
  void run();

 private:
  static constexpr std::size_t process_count = 3;
  static constexpr std::size_t region_count = 3;
  static constexpr PeerId resolver_peer{1};
  static constexpr PeerId asker_peer{2};

  enum class Stage { waiting, entering, running, leaving, done };

  struct Branch {
    std::size_t transaction;
    std::size_t process;
    Enlistment who;
    bool own;
    bool writes;
    bool refuses;
    std::uint32_t runs_wanted;

    std::uint32_t runs = 0;
    Stage stage = Stage::waiting;
    std::optional<BranchMachine> machine{};  ///< Empty unless its process drives it.
    BranchMachine::Task task = BranchMachine::Task::none;
    bool counted = false;   ///< A run of it has returned.
    bool prepared = false;  ///< Durably, at its site.
    bool applied = false;
    std::vector<Site> other_regions{};
  };

  struct Global {
    std::size_t process;
    bool hasty;  ///< Commits or aborts without waiting for its branches.

    Stage stage = Stage::waiting;
    std::optional<TransactionId> id{};
    std::optional<Decision> outcome{};  ///< The first that anyone saw.
    std::array<std::optional<Decision>, region_count> remembered{};
    std::vector<Enlistment> own{};
    bool lock_released = false;
    bool locked_after_release = false;
  };

  struct Hangup {};
  struct Packet {
    PeerId peer;
    bool to_coordinator;
    std::variant<Hangup, Request, Notice> content;
  };

  std::uint64_t below(std::uint64_t bound);
  bool one_in(std::uint64_t count) { return below(count) == 0; }
  void plan_transaction(std::size_t index);

  // world.cpp: the network, the coordinator, faults and checks.
  void step();
  void inject_fault();
  void deliver();
  void pass_time(Milliseconds span);
  void carry_out();
  void start_coordinator();
  void crash_coordinator(bool power_cut);
  void send(PeerId peer, Request message);
  void settle();
  bool is_settled() const;
  void observe(Global& global, Decision decision);
  void check_the_end();

  // parties.cpp: what processes, resolvers and inquirers do.
  void drive(std::size_t transaction);
  void drive(Branch& branch);
  void do_task(Branch& branch);
  void advance(Branch& branch, BranchMachine::Step step);
  void fail_run(Branch& branch, bool abort);
  void hear(std::size_t process, const notice::Answer& message);
  void hear(std::size_t process, const notice::Prepare& message);
  void hear(std::size_t process, const notice::Apply& message);
  void hear(std::size_t process, const notice::RollBack& message);
  void hear_as_resolver(const notice::Answer& message);
  void hear_as_asker(const notice::Answer& message);
  void resolve(Branch& branch);
  void use_again(const Branch& branch);
  void finish_site(std::size_t transaction, const Site& site, Decision decision);
  void connect(std::size_t process);
  void lose_connection(std::size_t process);
  void kill(std::size_t process);
  Global* find(TransactionId id);

  std::uint64_t random_;
  Plant plant_;
  Totals& totals_;
  bool faulty_ = true;
  bool lost_records_ = false;
  CoordinatorSettings settings_;
  Milliseconds uptime_{0};
  std::optional<CoordinatorMachine> coordinator_;
  DecisionState durable_{.log = LogIdentity{7}};
  std::vector<DecisionRecord> unforced_;
  std::vector<PeerId> connected_;  ///< As the coordinator sees it.
  std::array<PeerId, process_count> peers_{};
  std::uint64_t last_peer_ = 2;
  std::vector<Packet> network_;
  std::vector<Global> globals_;
  std::vector<Branch> branches_;
};

}  // namespace shmtx::simulation
