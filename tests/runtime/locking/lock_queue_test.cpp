// Long queues of lock requests, of which only a few poll for deaths. No background thread runs
// here, so the waiters have only each other.
#include <unistd.h>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using testing::Contains;
using testing::SizeIs;

class LockQueue : public OneRegion {
 protected:
  static constexpr TransactionOptions quick_locking{.durability = Durability::deferred,
                                                    .concurrency = Concurrency::locking};

  LockQueue() { set(region, "x", 0); }

  Region open_alone() const { return open({.background_threads = false}); }

  static void increment(const Region& own) {
    own.atomically(quick_locking, [](Transaction& tx) { ++at(tx, "x"); });
  }

  /// A process that locks `x` and keeps it.
  Process start_holder(bool for_writing = true) const {
    const Steps steps;
    Process holder{[&] {
      Transaction tx = open_alone().begin(locking);
      for_writing ? at(tx, "x") : get(tx, "x");
      steps.reach(1);
      ::pause();
    }};
    steps.await(1);
    return holder;
  }

  /// Each has joined the queue before the next starts.
  void add_waiters(std::size_t count, const std::function<void(const Region&)>& work = increment) {
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t before = blocked_transactions(region);
      waiters.emplace_back([&] { work(open_alone()); });
      await([&] { return blocked_transactions(region) > before; });
    }
  }

  /// Kills them all before any can notice. Returns how many there were.
  std::size_t kill_pollers() {
    const std::vector<pid_t> pollers = polling_processes(region);
    for (const pid_t poller : pollers) ::kill(poller, SIGKILL);
    return std::erase_if(
        waiters, [&](const Process& waiter) { return std::ranges::count(pollers, waiter.id()); });
  }

  void expect_all_to_finish() {
    for (Process& waiter : waiters) EXPECT_EQ(waiter.wait(), 0);
    EXPECT_THAT(audit(region), IsEmpty());
  }

  const Region region = open_alone();
  std::vector<Process> waiters;
};

TEST_F(LockQueue, OnlyAFewPollAndTheRestSleepLong) {
  Process holder = start_holder();
  add_waiters(24);
  EXPECT_THAT(polling_processes(region), SizeIs(4));
  EXPECT_TRUE(sleeps_long(waiters.back().id(), 200ms));
  holder.kill();
  expect_all_to_finish();
  EXPECT_EQ(get(region, "x"), 24);
}

TEST_F(LockQueue, APollerThatDiesIsReplaced) {
  Process holder = start_holder();
  add_waiters(8);
  for (std::size_t left = 8; left > 1; --left) {
    const pid_t poller = polling_processes(region).front();
    std::erase_if(waiters, [&](const Process& waiter) { return waiter.id() == poller; });
    await([&] { return blocked_transactions(region) == left - 1; });
    EXPECT_GE(polling_processes(region).size(), std::min<std::size_t>(2, left - 1));
  }
  holder.kill();
  expect_all_to_finish();
  EXPECT_EQ(get(region, "x"), 1);
}

TEST_F(LockQueue, TheRestGoOnWhenTheHolderAndAllThatPollDie) {
  Process holder = start_holder();
  add_waiters(10);
  const std::size_t killed = kill_pollers();
  holder.kill();
  expect_all_to_finish();
  EXPECT_EQ(get(region, "x"), 10 - static_cast<Number>(killed));
}

TEST_F(LockQueue, TheThreadsOfOneProcessDoNotTakeAllThePolling) {
  Process holder = start_holder();
  Process crowd{[&] {
    const Region own = open_alone();
    std::array<std::jthread, 6> threads;
    for (std::jthread& thread : threads) thread = std::jthread{[&] { increment(own); }};
  }};
  await([&] { return blocked_transactions(region) == 6; });
  add_waiters(1);
  EXPECT_THAT(polling_processes(region),
              testing::UnorderedElementsAre(crowd.id(), waiters[0].id()));
  crowd.kill();
  holder.kill();
  expect_all_to_finish();
}

TEST_F(LockQueue, AnUpgradePollsForTheHolderThatItWaitsFor) {
  const Steps steps;
  Process upgrader{[&] {
    open_alone().atomically(quick_locking, [&](Transaction& tx) {
      get(tx, "x");
      steps.reach(1);
      steps.await(2);
      ++at(tx, "x");
    });
  }};
  steps.await(1);
  Process reader = start_holder(false);
  add_waiters(6);
  steps.reach(2);
  await([&] { return blocked_transactions(region) == 7; });
  EXPECT_THAT(polling_processes(region), Contains(upgrader.id()));
  reader.kill();
  EXPECT_EQ(upgrader.wait(), 0);
  expect_all_to_finish();
  EXPECT_EQ(get(region, "x"), 7);
}

TEST_F(LockQueue, ACycleThroughALongQueueCostsOneVictim) {
  set(region, "y", 0);
  // By `Ref`: a lookup by name takes a read lock first, and upgrades have deadlocks of their own.
  const auto refs = region.atomically(
      [](Transaction& tx) { return std::pair{tx.root<Number>("x"), tx.root<Number>("y")}; });
  const Ref<Number> x = refs.first;
  const Ref<Number> y = refs.second;
  Transaction oldest = region.begin(locking);
  oldest.write(x);
  for (int i = 0; i < 4; ++i) {
    add_waiters(1, [&](const Region& own) {
      own.atomically(quick_locking, [&](Transaction& tx) { ++tx.write(x); });
    });
    add_waiters(2, [&](const Region& own) {
      own.atomically(locking, [&](Transaction& tx) { tx.read(x); });
    });
  }
  add_waiters(1, [&](const Region& own) {
    own.atomically(quick_locking, [&](Transaction& tx) {
      ++tx.write(y);
      tx.read(x);
    });
  });
  ++oldest.write(y);
  oldest.commit();
  expect_all_to_finish();
  EXPECT_EQ(get(region, "y"), 2);
  EXPECT_EQ(region.stats().deadlocks, 1U);
}

}  // namespace
}  // namespace shmtx::test
