// The interface of global transactions, with nothing failing.
#include <future>

#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

using namespace std::chrono_literals;

using Global = GlobalTest;

TEST_F(Global, CommitsAcrossProcessesAndStrategies) {
  constexpr std::array strategies{Strategy::wal, Strategy::intention_list, Strategy::shadow_paging};
  const Steps steps;
  std::vector<Process> services;
  services.reserve(strategies.size());
  for (std::size_t i = 0; i < strategies.size(); ++i) {
    services.emplace_back([&] {
      const Region region = open(std::to_string(i), strategies[i]);
      const Coordinator coordinator = connect();
      steps.await(1);
      coordinator.join(read_file(scratch / "token")).run(region, adding(7));
      steps.advance();
      steps.await(100);
    });
  }
  const Region own = open("own", Strategy::automatic);
  const Coordinator coordinator = connect();
  GlobalTransaction global = coordinator.begin({long_enough});
  EXPECT_EQ(global.run(own, [](Transaction& tx) { return add(tx, 7), counter(tx); }), 7);
  write_file(scratch / "token", global.token());
  steps.advance();
  steps.await(4);
  const std::array regions{reopen("0"), reopen("1"), reopen("2"), reopen("own")};
  for (const Region& region : regions) EXPECT_EQ(counter(region), 0);
  EXPECT_EQ(coordinator.outcome(global.token()), Outcome::pending);
  global.commit();
  for (const Region& region : regions) EXPECT_EQ(counter(region), 7);
  EXPECT_EQ(coordinator.outcome(global.token()), Outcome::committed);
  steps.reach(100);
  for (Process& service : services) EXPECT_EQ(service.wait(), 0);
}

TEST_F(Global, EveryWayOfGivingUpRollsBackEveryBranch) {
  const Region a = open("a");
  const Region b = open("b");
  const Coordinator coordinator = connect();
  const Coordinator callee = connect();
  const auto refusal = [](Transaction&) { throw std::runtime_error("out of stock"); };
  const std::vector<std::function<void(GlobalTransaction&)>> ways{
      [](GlobalTransaction&) {},
      [](GlobalTransaction& global) { global.abort(); },
      [&](GlobalTransaction& global) {
        callee.join(global.token()).abort();
        EXPECT_ERROR(aborted, "abort was called", global.commit());
      },
      [&](GlobalTransaction& global) {
        EXPECT_THROW(global.run(a, refusal), std::runtime_error);
        EXPECT_ERROR(aborted, "out of stock", global.run(a, adding(1)));
        EXPECT_ERROR(aborted, "out of stock", global.commit());
      },
      [&](GlobalTransaction& global) {
        EXPECT_THROW(callee.join(global.token()).run(b, refusal), std::runtime_error);
        EXPECT_ERROR(aborted, "out of stock", global.commit());
      },
      [&](GlobalTransaction& global) {
        connect().join(global.token()).run(b, adding(1, "other"));
        EXPECT_ERROR(aborted, "", global.commit());
      },
  };
  for (const auto& give_up : ways) {
    std::string token;
    {
      GlobalTransaction global = coordinator.begin();
      token = global.token();
      global.run(a, adding(1));
      callee.join(token).run(b, adding(1));
      give_up(global);
    }
    EXPECT_EQ(coordinator.outcome(token), Outcome::aborted);
    for (const Region* region : {&a, &b}) {
      EXPECT_EQ(
          region->atomically([](Transaction& tx) { return add(tx, 1), add(tx, -1), counter(tx); }),
          0);
    }
  }
}

TEST_F(Global, CannotBeRunInsideALocalBody) {
  const Region orders = open("a");
  const Region stock = open("b");
  const Coordinator coordinator = connect();
  const auto order = [&] {
    coordinator.atomically([&](shmtx::GlobalTransaction& global) {
      global.run(orders, [](shmtx::Transaction& tx) { ++tx.write(tx.root<int>("placed")); });
      global.run(stock, [](shmtx::Transaction& tx) { --tx.write(tx.root<int>("bolts")); });
    });
  };
  EXPECT_ERROR(misuse, "inside a body", orders.atomically([&](Transaction&) { order(); }));
  orders.atomically([&](Transaction& tx) { tx.on_commit(order); });
  stock.read([](const View& view) { EXPECT_EQ(view.read(view.find<int>("bolts").value()), -1); });
}

TEST_F(Global, RunsThroughOneHandleContinueOneBranch) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  GlobalTransaction global = coordinator.begin();
  GlobalTransaction joined = coordinator.join(global.token());
  for (int i = 0; i < 3; ++i) {
    global.run(reopen("a"), adding(1));
    joined.run(a, adding(1, "other"));
  }
  global.commit();
  EXPECT_EQ(counter(a), 3);
  EXPECT_EQ(counter(a, "other"), 3);
}

TEST_F(Global, BranchesInOneRegionBecomeVisibleTogether) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  const Coordinator callee = connect();
  std::future<void> writer = std::async(std::launch::async, [&] {
    for (int i = 0; i < 100; ++i) {
      coordinator.atomically([&](GlobalTransaction& global) {
        global.run(a, adding(1));
        callee.join(global.token()).run(a, adding(1, "other"));
      });
    }
  });
  while (writer.wait_for(20us) != std::future_status::ready) {
    a.read([](const View& view) { EXPECT_EQ(counter(view), counter(view, "other")); });
  }
  writer.get();
  EXPECT_EQ(counter(a, "other"), 100);
}

TEST_F(Global, BranchesThatCollideGetAClearError) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  GlobalTransaction global = coordinator.begin({limits::global_timeout});
  global.run(a, adding(1));
  EXPECT_ERROR(misuse, "collide", coordinator.join(global.token()).run(a, adding(1)));
  EXPECT_ERROR(aborted, "collide", global.commit());
  EXPECT_EQ(counter(a), 0);
}

TEST_F(Global, ACommitDuringARunAborts) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  for (const bool joined : {false, true}) {
    GlobalTransaction global = coordinator.begin();
    GlobalTransaction joiner = coordinator.join(global.token());
    const auto body = [&](Transaction& tx) {
      add(tx, 1);
      std::thread{[&] { EXPECT_ERROR(aborted, "during a run", global.commit()); }}.join();
    };
    EXPECT_ERROR(aborted, "", (joined ? joiner : global).run(a, body));
    EXPECT_EQ(counter(a), 0);
  }
}

TEST_F(Global, ALateRunFailsAndChangesNothing) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  GlobalTransaction global = coordinator.begin();
  GlobalTransaction joined = coordinator.join(global.token());
  joined.run(a, adding(1));
  global.commit();
  EXPECT_ERROR(aborted, "is over", global.run(a, adding(1)));
  EXPECT_ERROR(aborted, "is over", joined.run(a, adding(1)));
  EXPECT_ERROR(aborted, "is over", coordinator.join(global.token()).run(a, adding(1)));
  joined.abort();
  global.abort();
  EXPECT_EQ(coordinator.outcome(global.token()), Outcome::committed);
  EXPECT_EQ(counter(a), 1);
}

TEST_F(Global, BreakingARuleIsMisuse) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  GlobalTransaction global = coordinator.begin();
  EXPECT_ERROR(misuse, "only the handle that began", coordinator.join(global.token()).commit());
  EXPECT_ERROR(misuse, "'oops\\x1b' is not the token", (void)coordinator.join("oops\x1b"));
  EXPECT_ERROR(misuse, "is not the token", coordinator.outcome(""));
  EXPECT_ERROR(limit_exceeded, "timeout", (void)coordinator.begin({11min}));
  global.commit();
  EXPECT_ERROR(misuse, "already", global.commit());
  global = coordinator.begin();
  EXPECT_ERROR(misuse, "two runs", global.run(a, [&](Transaction&) { global.run(a, adding(1)); }));
  EXPECT_ERROR(misuse, "retry", coordinator.begin().run(a, [](Transaction& tx) { tx.retry(); }));
}

TEST_F(Global, ATokenFromAnotherCoordinatorIsRefused) {
  const ServerThread other{{.directory = scratch / "other"}};
  const GlobalTransaction theirs = Coordinator::connect(scratch / "other").begin();
  EXPECT_ERROR(incompatible, "another coordinator", connect().outcome(theirs.token()));
  EXPECT_ERROR(incompatible, "another coordinator",
               connect().join(theirs.token()).run(open("a"), adding(1)));
}

TEST_F(Global, TheTimeLimitEndsALockWaitAndAnIdleTransaction) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  {
    Transaction holder = a.begin({.concurrency = Concurrency::locking});
    add(holder, 1);
    EXPECT_ERROR(timeout, "", coordinator.begin({100ms}).run(a, adding(1)));
  }
  GlobalTransaction idle = coordinator.begin({1s});
  idle.run(a, adding(1));
  a.atomically(adding(10));
  EXPECT_ERROR(timeout, "time limit", idle.commit());
  EXPECT_EQ(counter(a), 10);
}

TEST_F(Global, AnAbortEndsABranchsLockWait) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  Transaction holder = a.begin({.concurrency = Concurrency::locking});
  add(holder, 1);
  GlobalTransaction global = coordinator.begin({limits::global_timeout});
  std::atomic<bool> running = false;
  std::thread callee{[&, token = global.token()] {
    const auto body = [&](Transaction& tx) { running = true, add(tx, 1); };
    EXPECT_ERROR(aborted, "", connect().join(token).run(a, body));
  }};
  await([&] { return running.load(); });
  global.abort();
  callee.join();
}

TEST_F(Global, CommitActionsRunOnceAndOnlyAfterACommit) {
  const Region a = open("a");
  const Region b = open("b");
  const Coordinator coordinator = connect();
  std::atomic<int> own = 0;
  std::atomic<int> joined = 0;
  const auto body = [](std::atomic<int>& count, bool writes) {
    return [&count, writes](Transaction& tx) {
      if (writes) add(tx, 1);
      tx.on_commit([&count] { ++count; });
    };
  };
  int commits = 0;
  for (const bool commit : {false, true}) {
    for (const bool writes : {false, true}) {
      b.atomically(adding(1));  // Waits for the last round's branch to let go.
      GlobalTransaction global = coordinator.begin();
      global.run(a, body(own, writes));
      coordinator.join(global.token()).run(b, body(joined, writes));
      if (commit) global.commit(), ++commits;
      EXPECT_EQ(own, commits);
      await([&] { return joined >= commits; });
    }
  }
  EXPECT_EQ(joined, 2);
}

TEST_F(Global, AnInheritedHandleIsMisuseAndLeavesTheParentAlone) {
  Process parent{[&] {
    const Region a = open("a");
    std::optional<Coordinator> coordinator = connect();
    std::optional<GlobalTransaction> global = coordinator->begin();
    global->run(a, adding(1));
    Process child{[&] {
      require(fails_with(Errc::misuse, "fork", [&] { global->commit(); }), "commit is refused");
      require(fails_with(Errc::misuse, "fork", [&] { (void)coordinator->begin(); }), "begin too");
      global.reset();
      coordinator.reset();
    }};
    require(child.wait() == 0, "the child is refused");
    global->commit();
    require(counter(a) == 1, "the parent commits");
  }};
  EXPECT_EQ(parent.wait(), 0);
}

TEST_F(Global, AResourceThatRefusesToPrepareAbortsTheRest) {
  const Region a = open("a");
  const auto resource = std::make_shared<FakeResource>();
  resource->before_prepare = [] { throw std::runtime_error("no, thanks"); };
  GlobalTransaction global = connect().begin();
  global.run(a, adding(1));
  global.run(resource, [] {});
  EXPECT_ERROR(aborted, "resource 'fake' failed: no, thanks", global.commit());
  EXPECT_EQ(counter(a), 0);
  await([&] { return resource->roll_backs == 1 && in_doubt(a) == 0; });
}

TEST_F(Global, AResourcesFailedCommitIsRepeated) {
  const auto resource = std::make_shared<FakeResource>();
  std::atomic<int> attempts = 0;
  resource->before_commit = [&] { require(++attempts > 1, "this is not the first attempt"); };
  const Coordinator coordinator = connect();
  coordinator.atomically([&](GlobalTransaction& global) { global.run(resource, [] {}); });
  await([&] { return resource->commits == 1 && unacknowledged() == 0; });
  EXPECT_ERROR(misuse, "already registered",
               coordinator.register_resource(std::make_shared<FakeResource>()));
}

TEST_F(Global, AResourcesOwnDecisionIsReported) {
  const auto resource = std::make_shared<FakeResource>();
  resource->before_commit = [] { throw HeuristicDamage("rolled back"); };
  GlobalTransaction global = connect().begin();
  global.run(resource, [] {});
  EXPECT_ERROR(outcome_unknown, "only in part", global.commit());
  EXPECT_TRUE(coordinator_said("heuristic damage: resource 'fake'"));
}

}  // namespace
}  // namespace shmtx::test
