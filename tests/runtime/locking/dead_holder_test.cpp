// Nobody fails, or waits for long, because of a lock whose holder is dead. No background thread
// runs here, so each transaction must find that out for itself.
#include "runtime/transaction/branch.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class DeadHolder : public OneRegion, public testing::WithParamInterface<DeadlockPolicy> {
 protected:
  DeadHolder() {
    options.deadlock_policy = GetParam();
    options.flush_interval = 1h;  // So that no deferred commit has to wait for a flush.
    region.emplace(open({.background_threads = false}));
    set(*region, "x", 0);
  }

  void die_holding(const std::function<void(Transaction&)>& take_locks) const {
    crash_after([&](const Region& own) {
      own.atomically(locking, [&](Transaction& tx) {
        take_locks(tx);
        kill_self();
      });
    });
  }

  void die_holding_x() const {
    die_holding([](Transaction& tx) { at(tx, "x") = -1; });
  }

  void expect_no_trace() const {
    EXPECT_EQ(region->stats().conflicts, 0U);
    EXPECT_EQ(open_transactions(*region), 0U);
    EXPECT_THAT(audit(*region), IsEmpty());
  }

  std::optional<Region> region;
};

INSTANTIATE_TEST_SUITE_P(, DeadHolder,
                         testing::Values(DeadlockPolicy::detect, DeadlockPolicy::wait_die,
                                         DeadlockPolicy::wound_wait, DeadlockPolicy::timeout),
                         NameOfParameter{});

TEST_P(DeadHolder, CostsABodyNoRerun) {
  for (const TransactionOptions& mode : {locking, TransactionOptions{}}) {
    die_holding_x();
    region->atomically(mode, [](Transaction& tx) { ++at(tx, "x"); });
  }
  EXPECT_EQ(get(*region, "x"), 2);
  expect_no_trace();
}

TEST_P(DeadHolder, FailsNoTransactionFromBeginWhateverItsTimeout) {
  for (const Concurrency concurrency : {Concurrency::locking, Concurrency::optimistic}) {
    for (const std::chrono::milliseconds timeout : {0ms, 1ms, 100'000ms}) {
      die_holding_x();
      Transaction tx = region->begin(
          {.durability = Durability::deferred, .concurrency = concurrency, .timeout = timeout});
      ++at(tx, "x");
      tx.commit();
    }
  }
  EXPECT_EQ(get(*region, "x"), 6);
  expect_no_trace();
}

TEST_P(DeadHolder, DoesNotHideAnotherThatIsDeadOrAlive) {
  const auto read_x = [](Transaction& tx) { get(tx, "x"); };
  const auto write_at_once = [&] {
    Transaction tx = region->begin({.concurrency = Concurrency::locking, .timeout = 0ms});
    at(tx, "x");
  };
  for (int i = 0; i < 3; ++i) die_holding(read_x);
  Transaction living = region->begin(locking);
  read_x(living);
  EXPECT_TRUE(error_of(write_at_once));
  living.abort();
  for (int i = 0; i < 3; ++i) die_holding(read_x);
  EXPECT_FALSE(error_of(write_at_once));
  EXPECT_EQ(open_transactions(*region), 0U);
}

TEST_P(DeadHolder, FailsNoBranchOfItsOwnGlobalTransactionOrAYoungerOne) {
  for (const char* id : {"first", "second"}) {
    crash_after([](const Region& own) {
      detail::Branch branch{own, {"first", 1}, {}};
      branch.run([](Transaction& tx) { at(tx, "x") = -1; });
      kill_self();
    });
    detail::Branch branch{*region, {id, 2}, {}};
    branch.run([](Transaction& tx) { ++at(tx, "x"); });
    branch.commit([](Transaction&) {});
  }
  expect_no_trace();
}

TEST_P(DeadHolder, OfABranchThatWasFinishedButNotSweptBlocksNobody) {
  for (const TransactionOptions& mode : {locking, TransactionOptions{}}) {
    {
      detail::Branch branch{*region, {"global", 1}, {}};
      branch.run([](Transaction& tx) { at(tx, "x") = -1; });
      branch.prepare("");
    }
    // A finisher that is killed just after its commit has not yet freed the branch's locks.
    crash_after([](const Region& own) {
      const auto die_afterwards = [](Transaction& tx) { tx.on_commit([] { kill_self(); }); };
      detail::finish_prepared(own, "global", detail::Decision::abort, die_afterwards);
    });
    region->atomically(mode, [](Transaction& tx) { ++at(tx, "x"); });
  }
  EXPECT_EQ(get(*region, "x"), 2);
  expect_no_trace();
}

class DeadWaiter : public OneRegion {};

TEST_F(DeadWaiter, ClosesNoCycle) {
  const Region region = open({.background_threads = false});
  set(region, "x", 0);
  set(region, "y", 0);
  const Steps steps;
  Process older{[&] {
    Transaction tx = open({.background_threads = false}).begin(locking);
    at(tx, "x");
    steps.reach(1);
    steps.await(2);
    at(tx, "y");
  }};
  steps.await(1);
  Transaction tx = region.begin(locking);
  at(tx, "y");
  steps.reach(2);
  await([&] { return blocked_transactions(region) == 1; });
  older.kill();
  at(tx, "x") = 1;
  tx.commit();
  EXPECT_EQ(region.stats().deadlocks, 0U);
}

}  // namespace
}  // namespace shmtx::test
