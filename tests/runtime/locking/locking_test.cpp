#include <unistd.h>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Locks);

constexpr TransactionOptions impatient{.concurrency = Concurrency::locking, .timeout = 20ms};

void await_blocked(const Region& region, std::size_t count) {
  await([&] { return blocked_transactions(region) == count; });
}

bool can_read(const Region& region, std::string_view name) {
  return !error_of([&] { region.atomically(impatient, [&](Transaction& tx) { get(tx, name); }); });
}

bool can_write(const Region& region, std::string_view name) {
  return !error_of([&] { region.atomically(impatient, [&](Transaction& tx) { at(tx, name); }); });
}

TEST_P(Locks, ReadersShareAndWritersExcludeUntilTheEnd) {
  const Region region = open();
  set(region, "x", 1);
  Transaction holder = region.begin(locking);
  get(holder, "x");
  EXPECT_TRUE(can_read(region, "x"));
  EXPECT_FALSE(can_write(region, "x"));
  at(holder, "x") = 2;
  EXPECT_FALSE(can_read(region, "x"));
  EXPECT_EQ(get(region, "x"), 1) << "a snapshot takes no lock";

  Transaction optimist = region.begin();
  at(optimist, "x") = 3;
  EXPECT_ERROR(conflict, "locked", optimist.commit());
  holder.commit();
  EXPECT_TRUE(can_write(region, "x"));
  EXPECT_EQ(get(region, "x"), 2);
}

TEST_P(Locks, AreGrantedInOrderOfArrivalWithUpgradesFirst) {
  const Region region = open();
  set(region, "x", 0);
  const Ref<Number> x = region.read([](const View& view) { return *view.find<Number>("x"); });
  Transaction holder = region.begin(locking);
  holder.read(x);

  std::vector<std::jthread> threads;
  threads.reserve(4);
  Number late_reader_saw = 0;
  for (const Number digit : {2, 3, 0, 4}) {
    threads.emplace_back([&, digit] {
      region.atomically(locking, [&](Transaction& tx) {
        if (digit == 0) late_reader_saw = tx.read(x);
        if (digit != 0) tx.write(x) = tx.write(x) * 10 + digit;
      });
    });
    await_blocked(region, threads.size());
  }
  holder.write(x) = 1;
  holder.commit();
  threads.clear();
  EXPECT_EQ(late_reader_saw, 123);
  EXPECT_EQ(get(region, "x"), 1234);
}

TEST_P(Locks, AChildHandsThemOnOrGivesUpItsOwnWriteLocks) {
  const Region region = open();
  for (const char* name : {"parent's", "kept", "dropped", "dropped in parallel"})
    set(region, name, 1);
  Transaction tx = region.begin(locking);
  ++at(tx, "parent's");
  tx.nested([](Transaction& child) { ++at(child, "kept"); });
  const auto write_and_abort = [](const char* name) {
    return [name](Transaction& child) {
      child.nested(
          [&](Transaction& grandchild) { at(grandchild, name) = at(grandchild, "parent's") = 9; });
      throw Abort{};
    };
  };
  EXPECT_THROW(tx.nested(write_and_abort("dropped")), Abort);
  EXPECT_THROW(tx.parallel(write_and_abort("dropped in parallel"), [](Transaction&) {}), Abort);

  EXPECT_FALSE(can_read(region, "parent's"));
  EXPECT_FALSE(can_read(region, "kept"));
  for (const char* name : {"dropped", "dropped in parallel"}) {
    EXPECT_TRUE(can_read(region, name)) << name;
    EXPECT_FALSE(can_write(region, name)) << name << ": the parent may have acted on what was read";
  }
  ++at(tx, "dropped");
  EXPECT_FALSE(can_read(region, "dropped"));
}

TEST_P(Locks, OfADeadProcessAreFreed) {
  set(open(), "x", 1);
  const Steps steps;
  Process holder{[&] {
    Transaction tx = open().begin(locking);
    at(tx, "x") = 2;
    steps.reach(1);
    ::pause();
  }};
  steps.await(1);
  const Region region = open({.background_threads = false});
  std::jthread waiter{[&] { region.atomically([](Transaction& tx) { at(tx, "x") += 10; }); }};
  await_blocked(region, 1);
  holder.kill();
  waiter.join();
  EXPECT_EQ(get(region, "x"), 11);
}

TEST_P(Locks, ATimeoutThatIsSwallowedStillCannotCommit) {
  const Region region = open();
  set(region, "x", 1);
  Transaction holder = region.begin(locking);
  at(holder, "x");
  const auto careless = [](Transaction& tx) {
    at(tx, "y") = 1;
    error_of([&] { at(tx, "x") = 2; });
  };
  EXPECT_ERROR(timeout, "lock", region.atomically(impatient, careless));
  EXPECT_EQ(get(region, "y"), 0);
}

TEST_P(Locks, AChildsOwnTimeoutFailsOnlyTheChild) {
  const Region region = open();
  set(region, "x", 1);
  Transaction holder = region.begin(locking);
  at(holder, "x");
  region.atomically(locking, [&](Transaction& tx) {
    EXPECT_ERROR(timeout, "lock", set(region, "x", 2, impatient));
    at(tx, "fallback") = 1;
  });
  EXPECT_EQ(get(region, "fallback"), 1);
  EXPECT_THAT(audit(region), IsEmpty());
}

class Deadlocks : public OneRegion, public testing::WithParamInterface<DeadlockPolicy> {
 protected:
  Deadlocks() { options.deadlock_policy = GetParam(); }
};

INSTANTIATE_TEST_SUITE_P(, Deadlocks,
                         testing::Values(DeadlockPolicy::detect, DeadlockPolicy::wait_die,
                                         DeadlockPolicy::wound_wait, DeadlockPolicy::timeout),
                         NameOfParameter{});

TEST_P(Deadlocks, CyclesOfTwoAndFiveProcessesAreResolved) {
  for (const int length : {2, 5}) {
    const auto forks = create_many<Number>(open(), static_cast<std::size_t>(length));
    const Steps holding;
    const Shared<std::atomic<int>> reruns;
    in_processes(length, [&](int i) {
      bool first_run = true;
      open().atomically(locking, [&](Transaction& tx) {
        ++tx.write(forks[static_cast<std::size_t>(i)]);
        std::exchange(first_run, false) ? holding.advance() : void(++*reruns);
        holding.await(length);
        ++tx.write(forks[static_cast<std::size_t>((i + 1) % length)]);
      });
    });
    EXPECT_GE(*reruns, 1);
    open().read([&](const View& view) {
      for (const Ref<Number> fork : forks) EXPECT_EQ(view.read(fork), 2);
    });
  }
}

TEST_P(Deadlocks, ALongTransactionFinishesWhileOthersHammerItsObjects) {
  const auto objects = create_many<Number>(open(), 10'000);
  const Steps steps;
  const Shared<std::atomic<Number>> hammered;
  in_processes(3, [&](int who) {
    const Region region = open();
    if (who == 0) {
      await([&] { return *hammered > 1000; });
      int runs = 0;
      region.atomically([&](Transaction& tx) {
        for (const Ref<Number> object : objects) tx.write(object) += 1'000'000;
        // While it is optimistic, it is sure to lose.
        if (++runs <= 4) await([&, seen = hammered->load()] { return *hammered > seen + 2; });
      });
      return steps.reach(1);
    }
    for (auto i = static_cast<std::size_t>(who); steps.current() == 0;
         i = i * 31 + 7, ++*hammered) {
      region.atomically(deferred, [&](Transaction& tx) {
        ++tx.write(objects[i % 10'000]);
        --tx.write(objects[i / 7 % 10'000]);
      });
    }
  });
  open().read([&](const View& view) {
    Number total = 0;
    for (const Ref<Number> object : objects) total += view.read(object);
    EXPECT_EQ(total, Number{1'000'000} * 10'000);
  });
}

class Victims : public OneRegion {
 protected:
  /// Three transactions, oldest first, that hold this many locks and then wait in a ring. Returns
  /// which of them were told to give way.
  std::vector<int> victims_of(DeadlockPolicy policy, std::array<std::size_t, 3> lock_counts) {
    options.deadlock_policy = policy;
    const Region region = open();
    std::vector<Transaction> parties;
    std::vector<Ref<Number>> first_locks;
    for (const std::size_t count : lock_counts) {
      const auto own = create_many<Number>(region, count);
      first_locks.push_back(own[0]);
      Transaction& tx = parties.emplace_back(region.begin(locking));
      for (const Ref<Number> object : own) tx.write(object);
    }
    std::array<bool, 3> gave_way{};
    std::vector<std::jthread> threads;
    threads.reserve(3);
    std::atomic<std::size_t> ended = 0;
    for (std::size_t i = 0; i < 3; ++i) {
      threads.emplace_back([&, i] {
        gave_way[i] = error_of([&] { parties[i].write(first_locks[(i + 1) % 3]); }).has_value();
        parties[i].abort();
        ++ended;
      });
      await([&] { return ended > 0 || blocked_transactions(region) > i; });
    }
    threads.clear();
    std::vector<int> victims;
    for (int i = 0; i < 3; ++i) {
      if (gave_way[static_cast<std::size_t>(i)]) victims.push_back(i);
    }
    return victims;
  }
};

TEST_F(Victims, DetectionPicksTheCheapestButNeverTheOldest) {
  EXPECT_THAT(victims_of(DeadlockPolicy::detect, {1, 3, 9}), ElementsAre(1));
  EXPECT_THAT(victims_of(DeadlockPolicy::detect, {1, 9, 3}), ElementsAre(2));
}

TEST_F(Victims, WaitDieEndsTheOneThatWouldWaitForAnOlder) {
  EXPECT_THAT(victims_of(DeadlockPolicy::wait_die, {1, 1, 9}), ElementsAre(2));
}

TEST_F(Victims, WoundWaitEndsTheYoungerHolder) {
  EXPECT_THAT(victims_of(DeadlockPolicy::wound_wait, {1, 9, 1}),
              testing::AllOf(testing::Contains(1), testing::Not(testing::Contains(0))));
}

TEST_F(Victims, ARerunKeepsItsAge) {
  options.deadlock_policy = DeadlockPolicy::wait_die;
  const Region region = open();
  set(region, "a", 0);
  set(region, "b", 0);
  Transaction oldest = region.begin(locking);
  at(oldest, "a");
  std::atomic<int> runs = 0;
  std::jthread middle{[&] {
    region.atomically(locking, [&](Transaction& tx) {
      ++runs;
      at(tx, "b") = at(tx, "a") + 1;
    });
  }};
  await([&] { return runs > 1; });
  // It began after the first run, and so is younger than every rerun, which waits for it.
  Transaction youngest = region.begin(locking);
  while (error_of([&] { at(youngest, "b"); })) youngest = region.begin(locking);
  oldest.abort();
  await_blocked(region, 1);
  youngest.abort();
}

}  // namespace
}  // namespace shmtx::test
