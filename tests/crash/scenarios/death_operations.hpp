// The operations in which the scenario of exhaustive death kills its victims.
#pragma once

#include <unistd.h>

#include "crash/actors.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::crash {

/// What an operation is given, in the victim.
struct Stage {
  const Round& round;
  const Actors& actors;
  std::function<Region(Strategy)> open_as;

  /// Starts the countdown. The mapping may be null if only system calls are to be counted.
  std::function<void(const detail::Mapping*)> arm_on;

  Region open() const { return open_as(round.strategy); }
  void arm(const Region& region) const {
    arm_on(&detail::Handles::engine(region).memory().mapping());
  }
  void step(const Region& region, Durability durability) const {
    actors.step(region, 0, durability);
  }

  /// Ends the victim without closing anything.
  [[noreturn]] static void done() { ::_exit(0); }
};

/// Other processes, which wait alongside the victim. Each must finish, whenever the victim dies.
struct Bystanders {
  std::vector<test::Process> processes;
  test::Shared<std::atomic<bool>> victim_gone;

  void add(const Stage& stage, const std::function<void(const Region&)>& work) {
    processes.emplace_back([&] {
      const Region region = stage.open();
      work(region);
      Stage::done();
    });
  }

  void await_the_end() {
    *victim_gone = true;
    for (test::Process& process : processes) require(process.wait() == 0, "a bystander finishes");
  }
};

enum class Start { nothing, crashed, attached };

struct Operation {
  const char* name;
  Start start;
  const char* workload;
  void (*run)(const Stage&);

  /// Runs first, in a process that dies in it, so that `run` has something to repair.
  void (*first_victim)(const Stage&) = nullptr;
  /// What that death must leave.
  bool (*needs_repair)(const detail::Header&) = nullptr;

  /// Starts the bystanders, and returns once they wait.
  void (*gather)(const Stage&, const Region&, Bystanders&) = nullptr;
};

std::span<const Operation> death_operations();

}  // namespace shmtx::crash
