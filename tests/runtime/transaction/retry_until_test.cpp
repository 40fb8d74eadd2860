#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using Steady = std::chrono::steady_clock;
using System = std::chrono::system_clock;
using RetryUntil = OneRegion;

TEST_F(RetryUntil, RunsTheBodyOnceMoreAtThatTimeAndThenCommits) {
  const Region region = open();
  const auto try_clock = [&]<class Time>(Time due) {
    int runs = 0;
    region.atomically([&](Transaction& tx) {
      ++runs;
      if (Time::clock::now() < due) tx.retry_until(due);
      ++at(tx, "done");
    });
    EXPECT_LE(runs, 2);
  };
  try_clock(Steady::now() + 30ms);
  try_clock(std::chrono::ceil<std::chrono::milliseconds>(System::now()) + 30ms);
  EXPECT_EQ(get(region, "done"), 2);
}

TEST_F(RetryUntil, AChangeStillWakesItAndTheEarliestTimeCounts) {
  const Region region = open();
  const std::jthread writer{[&] {
    await([&] { return sleeping_retriers(region) == 1; });
    set(region, "x", 1);
  }};
  region.atomically([](Transaction& tx) {
    if (get(tx, "x") == 0) tx.retry_until(std::chrono::sys_days::max());
  });

  const Steady::time_point due = Steady::now() + 20ms;
  region.atomically([&](Transaction& tx) {
    if (Steady::now() >= due) return;
    tx.or_else([&](Transaction& first) { first.retry_until(due); },
               [&](Transaction& second) {
                 if (!Queue<int>::root(second, "queue").try_pop(second))
                   second.retry_until(System::now() + 1h);
               });
  });
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_F(RetryUntil, ATimeLimitStillEndsIt) {
  for (const System::time_point time : {System::now() + 1h, System::time_point::min()}) {
    EXPECT_ERROR(timeout, "retry", open().atomically({.timeout = 10ms}, [&](Transaction& tx) {
      tx.retry_until(time);
    }));
  }
}

TEST_F(RetryUntil, ARetryThatNothingCouldWakeIsMisuse) {
  const Region region = open();
  EXPECT_ERROR(misuse, "for ever", region.atomically([](Transaction& tx) { tx.retry(); }));
  EXPECT_ERROR(misuse, "for ever", region.atomically([](Transaction& tx) {
    if (tx.read(tx.create(1)) == 1) tx.retry_until(Steady::time_point::max());
  }));
}

}  // namespace
}  // namespace shmtx::test
