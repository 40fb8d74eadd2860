#include <sched.h>

#include <bit>

#include "nested/tasks.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Parallel);

TEST_P(Parallel, ChildrenRunAtTheSameTime) {
  cpu_set_t allowed;
  ::sched_getaffinity(0, sizeof allowed, &allowed);
  if (CPU_COUNT(&allowed) < 2) GTEST_SKIP() << "needs two processors";
  const Steps arrived;
  const auto meets_the_other = [&](Transaction&) {
    arrived.advance();
    arrived.await(2);
  };
  open().atomically([&](Transaction& tx) { tx.parallel(meets_the_other, meets_the_other); });
  EXPECT_EQ(arrived.current(), 2);
}

TEST_P(Parallel, SiblingsThatCollideAreRerunAndTheParentIsNot) {
  const Region region = open();
  for (const TransactionOptions& mode : {TransactionOptions{}, locking}) {
    int parent_runs = 0;
    std::atomic<int> child_runs = 0;
    int acted = 0;
    region.atomically(mode, [&](Transaction& tx) {
      ++parent_runs;
      Number& held = at(tx, "sum");
      held = 0;
      tx.parallel_for(600, [&](Transaction& child, std::size_t i) {
        ++child_runs;
        at(child, "sum") += static_cast<Number>(i);
        child.on_commit([&] { ++acted; });
      });
      EXPECT_EQ(held, 600 * 599 / 2);
    });
    EXPECT_EQ(parent_runs, 1);
    EXPECT_EQ(acted, 600);
    EXPECT_LE(child_runs, 2 * 600);
  }
}

TEST_P(Parallel, SiblingsAreSerializableNotMerelyFreeOfLostUpdates) {
  open().atomically([](Transaction& tx) {
    at(tx, "a") = at(tx, "b") = 1;
    const auto leave_if_covered = [](const char* own, const char* other) {
      return [=](Transaction& child) {
        if (get(child, other) == 1) at(child, own) = 0;
      };
    };
    tx.parallel(leave_if_covered("a", "b"), leave_if_covered("b", "a"));
    EXPECT_EQ(get(tx, "a") + get(tx, "b"), 1);
  });
}

TEST_P(Parallel, AChildThatThrewOnAStaleStateRunsAgainAtItsTurn) {
  open().atomically([](Transaction& tx) {
    tx.parallel([](Transaction& child) { at(child, "balance") += 100; },
                [](Transaction& child) {
                  if ((at(child, "balance") -= 50) < 0) throw Abort{};
                  at(child, "last") = 2;
                },
                [](Transaction& child) { at(child, "last") = 3; });
    EXPECT_EQ(get(tx, "balance"), 50);
    EXPECT_EQ(get(tx, "last"), 3);
  });
}

TEST_P(Parallel, AChildThatThrowsIsRolledBackAloneAndTheFirstExceptionArrives) {
  const Region region = open();
  region.atomically([](Transaction& tx) {
    try {
      tx.parallel_for(10, [](Transaction& child, std::size_t i) {
        at(child, std::to_string(i)) = 1;
        if (i % 4 == 3) throw std::runtime_error{std::to_string(i)};
      });
      ADD_FAILURE() << "nothing was thrown";
    } catch (const std::runtime_error& error) {
      EXPECT_STREQ(error.what(), "3");
    }
  });
  for (int i = 0; i < 10; ++i) EXPECT_EQ(get(region, std::to_string(i)), i % 4 == 3 ? 0 : 1);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_P(Parallel, NestsDeeplyAndComposesOnWorkerThreads) {
  const Region region = open();
  const std::function<void(Transaction&, int)> fork = [&](Transaction& tx, int depth) {
    const auto leaf = [&](Transaction& child) {
      child.write(child.create<Number>()) = get(region, "seed");
    };
    if (depth == 0) return region.atomically(leaf);
    tx.parallel([&](Transaction& child) { fork(child, depth - 1); }, leaf);
  };
  constexpr int depth = sanitized ? 100 : 1000;
  region.atomically([&](Transaction& tx) {
    at(tx, "seed") = 7;
    fork(tx, depth);
  });
  EXPECT_EQ(region.stats().objects, depth + 3U);
  EXPECT_EQ(region.stats().commits, 1U);
}

TEST_P(Parallel, AWaitingWorkerNeverMistakesAnothersTaskForItsChild) {
  const Region region = open();
  const auto counters = create_many<Number>(region, 64);
  detail::run_tasks(counters.size(), [&](std::size_t i) {
    try {
      region.atomically(deferred, [&](Transaction& tx) {
        tx.parallel_for(4, [&](Transaction&, std::size_t) {
          std::this_thread::sleep_for(100us);
          region.atomically(deferred, [&](Transaction& child) { ++child.write(counters[i]); });
        });
        if (i % 2 == 1) throw Abort{};
      });
    } catch (const Abort&) {
      // Had another's transaction run inside this one, it would be undone too.
    }
  });
  region.read([&](const View& view) {
    for (std::size_t i = 0; i < counters.size(); ++i)
      EXPECT_EQ(view.read(counters[i]), i % 2 == 0 ? 4 : 0);
  });
}

TEST_P(Parallel, AChildThatRetriesGoesOnOnceASiblingHelps) {
  open().atomically([](Transaction& tx) {
    const auto queue = Queue<int>::root(tx, "queue");
    tx.parallel([&](Transaction& child) { at(child, "got") = queue.pop(child); },
                [&](Transaction& child) { queue.push(child, 8); });
    EXPECT_EQ(get(tx, "got"), 8);
  });
}

TEST_P(Parallel, AChildMayCreateTheObjectThatItsParentLookedForInVain) {
  const Region region = open();
  const Ref<Number> freed = create_many<Number>(region, 1)[0];
  region.atomically([&](Transaction& tx) { tx.destroy(freed); });
  tidy(region);
  const auto guessed =
      std::bit_cast<Ref<Number>>(std::bit_cast<std::uint64_t>(freed) + (1UL << 32));
  region.atomically([&](Transaction& tx) {
    EXPECT_ERROR(invalid_ref, "", tx.read(guessed));
    tx.parallel([&](Transaction& child) { ASSERT_EQ(child.create<Number>(6), guessed); });
  });
  EXPECT_EQ(region.read([&](const View& view) { return view.read(guessed); }), 6);
}

TEST_P(Parallel, ASiblingsExceptionDoesNotCancelARetry) {
  const auto body = [](Transaction& tx) {
    tx.parallel([](Transaction& child) { child.retry(); }, [](Transaction&) { throw Abort{}; });
  };
  EXPECT_ERROR(timeout, "retry", open().atomically({.timeout = 10ms}, body));
}

}  // namespace
}  // namespace shmtx::test
