#include <csignal>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Transactions);

TEST_P(Transactions, ReturnTheBodysResult) {
  const Region region = open();
  const auto moved = region.atomically([](Transaction&) { return std::make_unique<int>(7); });
  EXPECT_EQ(*moved, 7);
}

TEST_P(Transactions, AnExceptionRollsBackAndPassesThrough) {
  const Region region = open();
  set(region, "kept", 1);
  bool acted = false;
  EXPECT_THROW(region.atomically([&](Transaction& tx) {
    tx.destroy(tx.root<Number>("kept"));
    at(tx, "new") = 2;
    tx.on_commit([&] { acted = true; });
    throw Abort{};
  }),
               Abort);
  EXPECT_EQ(get(region, "kept"), 1);
  EXPECT_EQ(get(region, "new"), 0);
  EXPECT_FALSE(acted);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_P(Transactions, AConflictRerunsTheBodyAndActsOnce) {
  const Region region = open();
  set(region, "x", 1);
  int runs = 0;
  std::vector<int> acted;
  region.atomically([&](Transaction& tx) {
    const Number seen = get(tx, "x");
    if (++runs == 1) meddle(region, "x", 10);
    EXPECT_EQ(get(tx, "x"), seen);
    at(tx, "y") = seen + 1;
    tx.on_commit([&, run = std::make_unique<int>(runs)] { acted.push_back(*run); });
  });
  EXPECT_EQ(get(region, "y"), 11);
  EXPECT_THAT(acted, ElementsAre(2));
  EXPECT_EQ(region.stats().conflicts, 1U);
}

TEST_P(Transactions, ASwallowedConflictStillCannotCommit) {
  const Region region = open();
  set(region, "x", 1);
  int runs = 0;
  int swallowed = 0;
  const TransactionOptions fails_at_the_write{.isolation = Isolation::snapshot,
                                              .concurrency = Concurrency::locking};
  region.atomically(fails_at_the_write, [&](Transaction& tx) {
    at(tx, "run " + std::to_string(++runs)) = 1;
    if (runs == 1) meddle(region, "x", 10);
    try {
      ++at(tx, "x");
    } catch (const std::exception&) {
      ADD_FAILURE() << "a conflict is no std::exception";
    } catch (...) {
      ++swallowed;
    }
  });
  EXPECT_EQ(swallowed, 1);
  EXPECT_EQ(get(region, "run 1"), 0);
  EXPECT_EQ(get(region, "run 2"), 1);
  EXPECT_EQ(get(region, "x"), 11);
}

TEST_P(Transactions, ActionsRunOutsideInOrderOnceDurable) {
  const Region region = open();
  std::vector<Number> seen;
  region.atomically([&](Transaction& tx) {
    at(tx, "x") = 5;
    tx.on_commit([&] { seen.push_back(static_cast<Number>(region.stats().flushes)); });
    tx.on_commit([&] { set(region, "y", get(region, "x")); });
    tx.on_commit([&] { seen.push_back(get(region, "y")); });
  });
  EXPECT_THAT(seen, ElementsAre(1, 5));
}

TEST_P(Transactions, BeginCommitsAbortsAndMoves) {
  const Region region = open();
  set(region, "x", 0);
  Transaction first = region.begin();
  Transaction second = region.begin();
  ++at(first, "x");
  ++at(second, "x");
  EXPECT_EQ(get(region, "x"), 0);
  Transaction moved = std::move(first);
  moved.commit();
  EXPECT_ERROR(conflict, "run it again", second.commit());

  second = region.begin();
  at(second, "x") = 50;
  second = region.begin();
  at(second, "x") = 60;
  second.abort();
  {
    Transaction dropped = region.begin();
    at(dropped, "x") = 70;
  }
  EXPECT_EQ(get(region, "x"), 1);
  EXPECT_EQ(open_transactions(region), 0U);
}

TEST_P(Transactions, ATransactionKeepsItsRegionOpen) {
  Transaction tx = open().begin();
  at(tx, "x") = 3;
  tx.commit();
  EXPECT_TRUE(std::filesystem::is_empty(scratch.memory_dir()));
  EXPECT_EQ(get(open(), "x"), 3);
}

TEST_P(Transactions, UseAfterTheEndIsMisuse) {
  Region region = open();
  Transaction tx = region.begin();
  const Ref<Number> x = tx.root<Number>("x");
  tx.commit();
  EXPECT_ERROR(misuse, "ended", tx.read(x));
  EXPECT_ERROR(misuse, "ended", tx.create(1));
  EXPECT_ERROR(misuse, "ended", tx.commit());
  tx.abort();

  region.atomically([](Transaction& body) {
    EXPECT_ERROR(misuse, "begin()", body.commit());
    EXPECT_ERROR(misuse, "begin()", body.abort());
  });
  const Region other = std::move(region);
  EXPECT_ERROR(misuse, "moved from", region.flush());  // NOLINT(bugprone-use-after-move)
}

TEST_P(Transactions, ATimeoutEndsEndlessReruns) {
  const Region region = open();
  set(region, "x", 0);
  Transaction holder = region.begin(locking);
  at(holder, "x") = 1;
  EXPECT_ERROR(timeout, "timed out", set(region, "x", 2, {.timeout = 30ms}));
  holder.abort();
  EXPECT_EQ(get(region, "x"), 0);
  set(region, "x", 3, {.timeout = std::chrono::milliseconds::max()});
  EXPECT_EQ(get(region, "x"), 3);
}

TEST_P(Transactions, ThreadsShareAHandle) {
  const Region region = open();
  const auto accounts = create_many<Number>(region, 8, 100);
  const auto total = [&](const View& view) {
    Number sum = 0;
    for (const Ref<Number> account : accounts) sum += view.read(account);
    return sum;
  };
  std::vector<std::jthread> threads;
  threads.reserve(4);
  for (std::size_t t = 0; t < 4; ++t) {
    threads.emplace_back([&, t] {
      for (std::size_t i = 0; i < 1500; ++i) {
        region.atomically(i % 100 == 0 ? TransactionOptions{} : deferred, [&](Transaction& tx) {
          EXPECT_EQ(total(tx), 800);
          --tx.write(accounts[(i + t) % 8]);
          ++tx.write(accounts[i * 3 % 8]);
          ++at(tx, "count");
        });
        EXPECT_EQ(region.read(total), 800);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(get(region, "count"), 6000);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_P(Transactions, DeferredCommitsBecomeDurableByFlushOrByThemselves) {
  options.flush_interval = 1h;
  for (const int way : {0, 1, 2}) {
    if (way == 2) options.flush_interval = 10ms;
    Process writer{[&] {
      const Region region = open();
      set(region, "x", way + 1, deferred);
      if (way == 0) region.flush();
      if (way == 1) region.flush_async().get();
      if (way == 2) await([&] { return region.stats().flushes > 0; });
      kill_self();
    }};
    ASSERT_EQ(writer.wait(), -SIGKILL);
    EXPECT_EQ(get(open(), "x"), way + 1);
  }
}

TEST_P(Transactions, ClosingFlushesAndKeepsItsPromises) {
  options.flush_interval = 1h;
  std::future<void> flushed;
  {
    const Region region = open({.background_threads = false});
    set(region, "x", 1, deferred);
    flushed = region.flush_async();
    EXPECT_EQ(region.stats().flushes, 0U);
  }
  flushed.get();
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_P(Transactions, DeferredCommitsWaitWhenFlushingFallsBehind) {
  options.flush_interval = 1ms;
  const Region region = open({.background_threads = false});
  set(region, "x", 1, deferred);
  std::this_thread::sleep_for(2ms);
  EXPECT_EQ(region.stats().flushes, 0U);
  set(region, "x", 2, deferred);
  EXPECT_EQ(region.stats().flushes, 1U);
}

}  // namespace
}  // namespace shmtx::test
