// What the background threads do, and how seldom.
#include <sys/resource.h>

#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class BackgroundWork : public OneRegion {};

TEST_F(BackgroundWork, AnIdleRegionWakesItsProcessAtMostFiveTimesASecond) {
  if (sanitized) GTEST_SKIP() << "the sanitizers have threads of their own";
  create_many(open(), 10, Blob<1'000'000>{1});  // So that the scrub is busy throughout.
  const Region region = open();
  set(region, "x", 1, deferred);
  {
    detail::Branch branch{region, {"g", 1}, {}};
    branch.run([](Transaction& tx) { at(tx, "y") = 1; });
    branch.prepare("");
    std::this_thread::sleep_for(100ms);
    detail::finish_prepared(region, "g", detail::Decision::commit, [](Transaction&) {});
  }
  await([&] { return region.stats().scrubbed_bytes > 1 << 20; });
  const auto sleeps = [] {
    rusage usage{};
    ::getrusage(RUSAGE_SELF, &usage);
    return usage.ru_nvcsw;
  };
  const long before = sleeps();
  std::this_thread::sleep_for(4s);
  EXPECT_LE(sleeps() - before, 4 * 5);
}

TEST_F(BackgroundWork, ADeferredCommitCallsAnIdleProcessThatFlushesIt) {
  const Steps steps;
  Process committer{[&] {
    steps.await(1);
    const Region region = open({.background_threads = false});
    set(region, "x", 1, deferred);
    kill_self();
  }};
  const Region region = open();
  const detail::Memory& memory = detail::Handles::engine(region).memory();
  const std::uint32_t calls = memory.process().wakeups;
  steps.reach(1);
  EXPECT_EQ(committer.wait(), -SIGKILL);
  EXPECT_GT(memory.process().wakeups.load(), calls);
  await([&] { return memory.header().commits.durable == memory.header().commits.clock; });
}

}  // namespace
}  // namespace shmtx::test
