// A process that calls `exit` with a region open.
#include <unistd.h>

#include <cstdlib>

#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class Exit : public OneRegion {
 protected:
  Exit() { options.flush_interval = 1h; }

  void SetUp() override {
    if (sanitized) GTEST_SKIP() << "the sanitizers object to what is left at such an exit";
  }

  static void exit_on_sigterm() {
    std::signal(SIGTERM, [](int) { std::exit(0); });
  }
};

TEST_F(Exit, FlushesDeferredCommits) {
  in_processes(1, [&](int) {
    const Region region = open();
    set(region, "x", 1, deferred);
    std::exit(0);
  });
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Exit, FlushesThoseOfALaterHandlerToo) {
  in_processes(1, [&](int) {
    static const Region* region = nullptr;
    std::ignore = std::atexit([] { set(*region, "x", 2, deferred); });
    const Region opened = open();
    region = &opened;
    set(opened, "x", 1, deferred);
    std::exit(0);
  });
  EXPECT_EQ(get(open(), "x"), 2);
}

TEST_F(Exit, InsideABodyCommitsNothingOfIt) {
  in_processes(1, [&](int) {
    static const Region region = open();
    set(region, "x", 1, deferred);
    region.atomically(locking, [](Transaction& tx) {
      at(tx, "x") = 2;
      std::exit(0);
    });
  });
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Exit, FromAHandlerThatInterruptedTheHolderOfTheLatchOrTheFlush) {
  for (const Number flusher : {0, 1}) {
    in_processes(1, [&](int) {
      static const Region region = open();
      exit_on_sigterm();
      set(region, "x", 1 + flusher, deferred);
      detail::Engine& engine = detail::Handles::engine(region);
      if (flusher != 0) engine.group_commit().exclusively({}, [] { std::raise(SIGTERM); });
      const detail::Latch latch{engine.memory(), {}};
      std::raise(SIGTERM);
    });
    EXPECT_EQ(get(open(), "x"), 1 + flusher);
  }
}

TEST_F(Exit, FromAHandlerAtAnyMomentKeepsEveryAcknowledgedCommit) {
  options.flush_interval = 2ms;
  for (int round = 0; round < 40; ++round) {
    const Shared<std::atomic<Number>> acknowledged;
    Process process{[&] {
      static const Region region = open();
      exit_on_sigterm();
      for (int i = 0;; ++i) {
        const TransactionOptions how =
            round % 2 == 0 && i % 8 == 0 ? TransactionOptions{} : deferred;
        *acknowledged = region.atomically(how, [](Transaction& tx) { return ++at(tx, "x"); });
      }
    }};
    await([&] { return *acknowledged > 0; });
    std::this_thread::sleep_for(round * 100us);
    process.signal(SIGTERM);
    await([&] { return process.try_wait().has_value(); }, 30s);
    ASSERT_EQ(process.wait(), 0);
    ASSERT_GE(get(open(), "x"), acknowledged->load());
  }
}

TEST_F(Exit, FlushesARegionThatAnotherThreadIsClosing) {
  in_processes(1, [&](int) {
    std::optional<Region> region = open();
    const detail::Memory& memory = detail::Handles::engine(*region).memory();
    const std::weak_ptr<detail::Engine> engine = detail::Handles::shared_engine(*region);
    set(*region, "x", 1, deferred);
    // The flush needs the latch, which only `exit` takes from this thread.
    const detail::Latch latch{memory, {}};
    std::thread{[&] { region.reset(); }}.detach();
    await([&] { return engine.expired(); });
    std::exit(0);
  });
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Exit, GivesUpOnAStoppedProcess) {
  const Steps steps;
  Process holder{[&] {
    const Region region = open({.background_threads = false});
    detail::Handles::engine(region).group_commit().exclusively({}, [&] {
      steps.reach(1);
      steps.await(2);
    });
  }};
  steps.await(1);
  in_processes(1, [&](int) {
    const Region region = open();
    set(region, "x", 1, deferred);
    std::exit(0);
  });
  steps.reach(2);
  EXPECT_EQ(holder.wait(), 0);
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Exit, EndsUnderValgrind) {
  if (std::getenv("SHMTX_TEST_UNDER_VALGRIND") != nullptr) {
    const Region region = open();
    set(region, "x", 1, deferred);
    std::filesystem::remove_all(scratch.path());
    std::filesystem::remove_all(scratch.memory_dir());
    std::exit(42);
  }
  Process valgrind = Process::spawn(
      {"env", "SHMTX_TEST_UNDER_VALGRIND=1", "valgrind", "-q", "--error-exitcode=1",
       std::filesystem::read_symlink("/proc/self/exe"), "--gtest_filter=Exit.EndsUnderValgrind"},
      scratch / "output");
  await([&] { return valgrind.try_wait().has_value(); }, 60s);
  if (valgrind.wait() == 127) GTEST_SKIP() << "needs valgrind";
  EXPECT_EQ(valgrind.wait(), 42);
  EXPECT_THAT(read_file(scratch / "output"), testing::Not(testing::ContainsRegex("==[0-9]+==")));
}

}  // namespace
}  // namespace shmtx::test
