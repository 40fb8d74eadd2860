#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Waiting);

Number once_set(Transaction& tx, std::string_view name) {
  const Number value = get(tx, name);
  if (value == 0) tx.retry();
  return value;
}

void await_sleepers(const Region& region, std::size_t count) {
  await([&] { return sleeping_retriers(region) == count; });
}

TEST_P(Waiting, RetrySleepsUntilAnotherProcessChangesWhatWasRead) {
  set(open(), "flag", 0);
  const Shared<std::atomic<int>> runs;
  std::vector<Process> waiters;
  for (const TransactionOptions& mode : {TransactionOptions{}, locking}) {
    waiters.emplace_back([&] {
      const Number seen = open().atomically(mode, [&](Transaction& tx) {
        ++*runs;
        return once_set(tx, "flag");
      });
      require(seen == 7, "the waiter sees the change");
    });
  }
  const Region region = open();
  await_sleepers(region, 2);
  for (Number i = 0; i < 20; ++i) set(region, "unrelated", i);
  std::this_thread::sleep_for(250ms);
  EXPECT_EQ(*runs, 2) << "nothing polls";
  set(region, "flag", 7);
  for (Process& waiter : waiters) EXPECT_EQ(waiter.wait(), 0);
  EXPECT_EQ(*runs, 4);
}

TEST_P(Waiting, NoWakeUpIsLost) {
  constexpr Number rallies = 300;
  in_processes(2, [&](int side) {
    const Region region = open();
    for (Number i = 0; i < rallies; ++i) {
      region.atomically(deferred, [&](Transaction& tx) {
        if (get(tx, "ball") % 2 != side) tx.retry();
        ++at(tx, "ball");
      });
    }
  });
  EXPECT_EQ(get(open(), "ball"), 2 * rallies);
}

TEST_P(Waiting, AChangeBeforeTheSleepIsNotMissed) {
  const Region region = open();
  const Number seen = region.atomically([&](Transaction& tx) {
    if (get(tx, "flag") == 0) meddle(region, "flag", 3);
    return once_set(tx, "flag");
  });
  EXPECT_EQ(seen, 3);
}

TEST_P(Waiting, OrElseUndoesTheFirstAndWaitsOnBoth) {
  const Region region = open();
  const auto either = [](Transaction& tx) {
    return tx.or_else(
        [](Transaction& first) {
          ++at(first, "tried first");
          return once_set(first, "a");
        },
        [](Transaction& second) { return -once_set(second, "b"); });
  };
  for (const char* name : {"b", "a"}) {
    Number result = 0;
    std::jthread waiter{[&] { result = region.atomically(either); }};
    await_sleepers(region, 1);
    set(region, name, 4);
    waiter.join();
    EXPECT_EQ(result, name[0] == 'a' ? 4 : -4);
    EXPECT_EQ(get(region, "tried first"), name[0] == 'a' ? 1 : 0);
    set(region, name, 0);
  }
}

TEST_P(Waiting, TheTimeoutAppliesAndASwallowedRetryStillCounts) {
  const Region region = open();
  const auto careless = [](Transaction& tx) {
    at(tx, "x") = 1;
    try {
      tx.nested([](Transaction& child) { child.retry(); });
    } catch (...) {
      // It takes effect all the same.
    }
  };
  EXPECT_ERROR(timeout, "retry", region.atomically({.timeout = 20ms}, careless));
  EXPECT_ERROR(timeout, "retry", region.atomically([&](Transaction&) {
    region.atomically({.timeout = 20ms}, careless);
  }));
  EXPECT_EQ(get(region, "x"), 0);
  EXPECT_EQ(open_transactions(region), 0U);
}

TEST_P(Waiting, UnderBeginOnlyARetryThatNeedNotSleepIsAllowed) {
  Transaction tx = open().begin();
  const auto retries = [](Transaction& child) -> int { child.retry(); };
  EXPECT_EQ(tx.or_else(retries, [](Transaction&) { return 2; }), 2);
  EXPECT_ERROR(misuse, "sleep", tx.retry());
  EXPECT_ERROR(misuse, "sleep", tx.or_else(retries, retries));
  EXPECT_ERROR(misuse, "sleep", tx.parallel(retries, retries));
  tx.commit();
}

TEST_P(Waiting, AChildsTimeoutEndsTheWaitThroughRerunsAlternativesAndSiblings) {
  const Region region = open();
  const std::jthread ticker{[&](const std::stop_token& stop) {
    for (Number i = 1; !stop.stop_requested(); ++i, std::this_thread::sleep_for(1ms))
      set(region, "clock", i, deferred);
  }};
  const auto waits_briefly = [&](Transaction&) {
    region.atomically({.timeout = 50ms}, [](Transaction& child) {
      get(child, "clock");
      child.retry();
    });
  };
  const auto waits_for_ever = [](Transaction& child) { child.retry(); };
  EXPECT_ERROR(timeout, "", region.atomically(waits_briefly));
  EXPECT_ERROR(timeout, "", region.atomically([&](Transaction& tx) {
    tx.or_else(waits_briefly, waits_for_ever);
  }));
  EXPECT_ERROR(timeout, "", region.atomically([&](Transaction& tx) {
    tx.parallel(waits_briefly, waits_for_ever);
  }));
}

}  // namespace
}  // namespace shmtx::test
