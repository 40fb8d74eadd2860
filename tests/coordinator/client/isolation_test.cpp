// Global transactions are serializable with each other and with local ones.
#include <barrier>
#include <future>
#include <random>

#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

class GlobalIsolation : public GlobalTest {
 protected:
  /// Runs two transactions whose first runs meet at `meet()`. Returns how often the bodies ran.
  using Rival =
      std::function<void(GlobalTransaction&, int side, const std::function<void()>& meet)>;

  std::array<int, 2> race(const Rival& body) {
    std::array<int, 2> runs{};
    std::barrier meeting{2};
    std::atomic<bool> elder_began = false;
    const auto rival = [&](int side) {
      await([&] { return side == 0 || elder_began; });
      connect().atomically({limits::global_timeout}, [&](GlobalTransaction& global) {
        elder_began = true;
        const bool first = ++runs.at(static_cast<std::size_t>(side)) == 1;
        body(global, side, [&] { first ? meeting.arrive_and_wait() : void(); });
      });
    };
    std::future<void> younger = std::async(std::launch::async, rival, 1);
    rival(0);
    younger.get();
    return runs;
  }

  const Region& region(int side) const { return side % 2 == 0 ? a : b; }

  Region a = open("a");
  Region b = open("b");
};

// Each reads one region in a branch that stays read-only, and writes the other.
TEST_F(GlobalIsolation, WriteSkewAcrossTwoRegionsIsPrevented) {
  race([&](GlobalTransaction& global, int side, const auto& meet) {
    const auto seen = global.run(region(side), [](Transaction& tx) { return counter(tx); });
    meet();
    if (seen == 0) global.run(region(side + 1), adding(1));
  });
  EXPECT_EQ(counter(a) + counter(b), 1);
}

TEST_F(GlobalIsolation, WhatARolledBackChildReadStillCounts) {
  race([&](GlobalTransaction& global, int side, const auto& meet) {
    std::int64_t seen = -1;
    global.run(region(side), [&](Transaction& tx) {
      const auto child = [&](Transaction& inner) {
        seen = counter(inner);
        throw std::domain_error("only looking");
      };
      try {
        tx.nested(child);
      } catch (const std::domain_error&) {
        // A conflict passes through.
      }
    });
    meet();
    if (seen != 0) return;
    global.run(region(side + 1), [&](Transaction&) { region(side + 1).atomically(adding(1)); });
  });
  EXPECT_EQ(counter(a) + counter(b), 1);
}

TEST_F(GlobalIsolation, TheYoungerGivesWayInADeadlockAcrossRegions) {
  const std::array<int, 2> runs = race([&](GlobalTransaction& global, int side, const auto& meet) {
    global.run(region(side), adding(1));
    meet();
    global.run(region(side + 1), adding(1));
  });
  EXPECT_EQ(runs[0], 1);
  EXPECT_GT(runs[1], 1);
  EXPECT_EQ(counter(a), 2);
  EXPECT_EQ(counter(b), 2);
}

TEST_F(GlobalIsolation, ACalleesConflictRerunsTheInitiatorWhateverItThrows) {
  const Coordinator service = connect();
  const std::array<int, 2> runs = race([&](GlobalTransaction& global, int side, const auto& meet) {
    global.run(region(side), adding(1));
    meet();
    if (error_of([&] { service.join(global.token()).run(region(side + 1), adding(1)); })) {
      throw std::runtime_error("the service failed");
    }
  });
  EXPECT_GT(runs[1], 1);
  EXPECT_EQ(counter(a), 2);
  EXPECT_EQ(counter(b), 2);
}

TEST_F(GlobalIsolation, ALocalWriterWaitsForWhatABranchHasRead) {
  GlobalTransaction global = connect().begin();
  global.run(a, [](Transaction& tx) { counter(tx); });
  global.run(b, adding(1));
  EXPECT_ERROR(timeout, "", a.atomically({.timeout = std::chrono::milliseconds{30}}, adding(1)));
  a.atomically(adding(1, "other"));
  global.commit();
  a.atomically(adding(1));
}

TEST_F(GlobalIsolation, UnrelatedOnePhaseCommitsNeverConflict) {
  RegionOptions options = scratch.options();
  options.deadlock_policy = DeadlockPolicy::wait_die;
  const Region strict = Region::open(scratch / "strict", options);
  const Coordinator coordinator = connect();
  std::vector<std::future<void>> writers;
  for (int i = 0; i < 4; ++i) {
    const auto own = strict.atomically([](Transaction& tx) { return tx.create<int>(0); });
    writers.push_back(std::async(std::launch::async, [&, own] {
      for (int round = 0; round < 100; ++round) {
        GlobalTransaction global = coordinator.begin();
        global.run(strict, [&](Transaction& tx) { ++tx.write(own); });
        global.commit();
      }
      EXPECT_EQ(strict.read([&](const View& view) { return view.read(own); }), 100);
    }));
  }
  for (std::future<void>& writer : writers) writer.get();
}

TEST_F(GlobalIsolation, AnAuditAlwaysBalancesAmongGlobalAndLocalTransfers) {
  const unsigned seed = std::random_device{}();
  SCOPED_TRACE(testing::Message() << "seed " << seed);
  const Coordinator coordinator = connect();
  const auto total = [](Transaction& tx) { return counter(tx) + counter(tx, "other"); };
  const auto work = [&](unsigned own_seed) {
    std::mt19937 random{own_seed};
    for (int i = 0; i < 40; ++i) {
      const int side = static_cast<int>(random() % 2);
      const auto amount = static_cast<std::int64_t>(random() % 100);
      const std::string account = random() % 2 == 0 ? "counter" : "other";
      coordinator.atomically({long_enough}, [&](GlobalTransaction& global) {
        global.run(region(side), [&](Transaction& tx) { tx.nested(adding(-amount, account)); });
        coordinator.join(global.token()).run(region(side + 1), adding(amount, account));
      });
      region(side).atomically([&](Transaction& tx) { add(tx, amount), add(tx, -amount, "other"); });
      const auto audit = [&](GlobalTransaction& global) {
        return global.run(a, total) + global.run(b, total);
      };
      EXPECT_EQ(coordinator.atomically({long_enough}, audit), 0);
    }
  };
  std::vector<std::future<void>> workers;
  workers.reserve(4);
  for (unsigned i = 0; i < 4; ++i)
    workers.push_back(std::async(std::launch::async, work, seed + i));
  for (std::future<void>& worker : workers) worker.get();
}

}  // namespace
}  // namespace shmtx::test
