#include <csignal>

#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Processes);

TEST_P(Processes, RaceToCreateARegionAndLoseNoUpdate) {
  in_processes(6, [&](int) {
    for (int visit = 0; visit < 3; ++visit) {
      const Region region = open();
      for (int i = 0; i < 200; ++i) {
        region.atomically(deferred, [](Transaction& tx) { ++at(tx, "count"); });
      }
    }
  });
  EXPECT_TRUE(std::filesystem::is_empty(scratch.memory_dir()));
  EXPECT_EQ(get(open(), "count"), 6 * 3 * 200);
}

// The disk is slowed so that the count does not depend on how fast this one is.
TEST_P(Processes, EightCommittersShareForcedWrites) {
  constexpr int committers = 8;
  constexpr int commits_each = 40;
  const auto counters = create_many<Number>(open(), committers);
  const Steps steps;
  std::vector<Process> processes;
  processes.reserve(committers);
  for (const Ref<Number> counter : counters) {
    processes.emplace_back([&, counter] {
      const Region region = open(with_slow_forces(2ms));
      steps.advance();
      steps.await(committers + 1);
      for (int i = 0; i < commits_each; ++i) {
        region.atomically([&](Transaction& tx) { ++tx.write(counter); });
      }
    });
  }
  const Region region = open();
  steps.await(committers);
  const Stats before = region.stats();
  steps.advance();
  for (Process& process : processes) ASSERT_EQ(process.wait(), 0);

  const Stats after = region.stats();
  const bool logs = GetParam() == Strategy::wal || GetParam() == Strategy::automatic;
  const std::uint64_t forces_if_alone = (logs ? 1 : 2) * committers * commits_each;
  std::cout << after.commits << " commits took " << after.forces - before.forces << " forces\n";
  EXPECT_EQ(after.commits, committers * commits_each);
  EXPECT_LE(after.forces - before.forces, forces_if_alone / 2);
}

TEST_P(Processes, AcknowledgedCommitsOutliveTheDeathOfAll) {
  Process writer{[&] {
    const Region region = open();
    for (Number i = 1; i <= 50; ++i) set(region, "x", i);
    Transaction unfinished = region.begin();
    at(unfinished, "x") = -1;
    kill_self();
  }};
  ASSERT_EQ(writer.wait(), -SIGKILL);
  const Region region = open();
  EXPECT_EQ(get(region, "x"), 50);
  EXPECT_EQ(region.stats().dropped_tail, "");
}

TEST_P(Processes, AReferenceStaysValidWhileOthersGrowTheHeap) {
  set(open(), "held", 42);
  const Steps steps;
  std::vector<Process> growers;
  growers.reserve(2);
  for (int i = 0; i < 2; ++i) {
    growers.emplace_back([&, i] {
      steps.await(1);
      const Region region = open();
      for (int round = 0; round < 8; ++round) {
        region.atomically(deferred, [&](Transaction& tx) {
          ++at(tx, "held");
          for (int k = 0; k < 500; ++k) tx.create<Blob<1000>>();
          tx.write(tx.root<Blob<100000>>(std::to_string(i * 100 + round)))[99999] = 9;
        });
      }
    });
  }
  const Region region = open();
  const std::uint64_t before = region.stats().memory_bytes;
  region.read([&](const View& view) {
    const Number& held = view.read(*view.find<Number>("held"));
    steps.reach(1);
    for (Process& grower : growers) ASSERT_EQ(grower.wait(), 0);
    EXPECT_EQ(held, 42);
  });
  EXPECT_GT(region.stats().memory_bytes, before + (8 << 20));
  EXPECT_EQ(get(region, "held"), 42 + 16);
  region.read(
      [](const View& view) { EXPECT_EQ(view.read(*view.find<Blob<100000>>("107"))[99999], 9); });
  EXPECT_THAT(audit(region), IsEmpty());
}

}  // namespace
}  // namespace shmtx::test
