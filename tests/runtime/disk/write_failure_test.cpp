// Writes that fail while the region is open.
#include <sys/resource.h>

#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(WriteFailure);

TEST_P(WriteFailure, ForLackOfSpaceRefusesCommitsUntilThereIsRoom) {
  bool full = false;
  const auto fill_up = [&](const IoCall& call, const auto& proceed) {
    if (full && call.kind == IoCall::Kind::write) detail::fail_system(ENOSPC, "write", call.file);
    return proceed(call);
  };
  {
    const Region region = open(intercepted(fill_up, {.background_threads = false}));
    set(region, "x", 1);
    full = true;
    EXPECT_ERROR(outcome_unknown, "No space", set(region, "x", 2));
    EXPECT_ERROR(no_space, "No space", set(region, "y", 3));
    EXPECT_ERROR(no_space, "No space", set(region, "y", 4, deferred));
    full = false;
    set(region, "z", 5);
  }
  const Region region = open();
  EXPECT_THAT((std::array{get(region, "x"), get(region, "y"), get(region, "z")}),
              ElementsAre(2, 0, 5));
}

TEST_P(WriteFailure, PastAProcessesFileSizeLimitIsRefusedAndHarmsNoOther) {
  const Steps steps;
  Process limited{[&] {
    steps.await(1);
    const rlimit limit{1 << 20, RLIM_INFINITY};
    require(::setrlimit(RLIMIT_FSIZE, &limit) == 0, "the limit can be set");
    const Region region = open();
    for (const TransactionOptions& how : {TransactionOptions{}, deferred}) {
      require(fails_with(Errc::no_space, "ulimit -f", [&] { set(region, "y", 1, how); }),
              "its commit is refused");
    }
    steps.reach(2);
    steps.await(3);
    require(get(region, "x") == 200, "it can read");
  }};
  {
    const Region region = open({.background_threads = false});
    create_many(region, 2, Blob<1'000'000>{1});
    steps.reach(1);
    steps.await(2);
    for (Number i = 1; i <= 200; ++i) {
      set(region, "x", i, deferred);
      std::this_thread::sleep_for(500us);
    }
  }
  steps.reach(3);
  EXPECT_EQ(limited.wait(), 0);
  EXPECT_EQ(get(open(), "x"), 200);
  EXPECT_EQ(get(open(), "y"), 0);
}

TEST(WriteFailures, WhoeverFollowsAnUnfinishedWriterDropsTheCache) {
  struct Counting final : detail::File {
    std::filesystem::path name = "file";
    mutable std::string calls;

    const std::filesystem::path& path() const override { return name; }
    std::uint64_t size() const override { return 0; }
    std::size_t read(std::uint64_t, detail::MutableBytes) const override { return 0; }
    std::size_t write_some(std::span<const detail::Write>, detail::WriteMode) override { return 1; }
    void sync() override { calls += "force;"; }
    void drop_cache() const override { calls += "drop;"; }
    void allocate(std::uint64_t) override {}
    void truncate(std::uint64_t) override {}
    bool lock(detail::Deadline) override { return true; }
    void unlock() noexcept override {}
  };
  detail::SharedFile file{std::make_unique<Counting>()};
  std::atomic<bool> unfinished = false;
  file.track_writers_in(unfinished);
  const std::string& calls = dynamic_cast<Counting&>(*file).calls;
  EXPECT_ERROR(io, "", const detail::Fence fence(file, {});
               detail::fail_system(EIO, "write", "file"));
  EXPECT_EQ(calls, "");
  for (int i = 0; i < 2; ++i) const detail::Fence fence{file, {}};
  EXPECT_EQ(calls, "force;drop;");
}

/// A flusher in another process, held up in its force.
class SlowFlush : public OneRegion {
 protected:
  Process start_flusher() const {
    return Process{[&] {
      const auto hold_up = [&](const IoCall& call, const auto& proceed) {
        if (call.is_forcing() && steps.current() == 1) {
          steps.reach(2);
          steps.await(3);
        }
        return proceed(call);
      };
      steps.await(1);
      steps.reach(0);
      const Region region = open(intercepted(hold_up, {.background_threads = false}));
      steps.reach(1);
      set(region, "paid by another", 1);
    }};
  }

  const Steps steps;
};

TEST_F(SlowFlush, AReadAfterOutcomeUnknownShowsTheCommit) {
  Process flusher = start_flusher();
  options.timeout = 50ms;
  const Region region = open();
  steps.reach(1);
  steps.await(2);
  EXPECT_EQ(get(region, "paid by another"), 0);
  EXPECT_ERROR(outcome_unknown, "a read now shows it", set(region, "paid", 1));
  EXPECT_EQ(get(region, "paid"), 1);
  // Another thread is shown neither what is not durable, nor that it did not happen.
  std::thread{[&] { EXPECT_ERROR(timeout, "flushing", get(region, "paid")); }}.join();
  steps.reach(3);
  EXPECT_EQ(flusher.wait(), 0);
  options.timeout.reset();
  std::thread{[&] { EXPECT_EQ(get(open(), "paid"), 1); }}.join();
}

TEST_F(SlowFlush, AFlushTellsASuccessorWhetherItsKilledPredecessorCommitted) {
  Process predecessor = start_flusher();
  const Region region = open({.background_threads = false});
  steps.reach(1);
  steps.await(2);
  predecessor.kill();
  region.flush();
  EXPECT_EQ(get(region, "paid by another"), 1);
}

}  // namespace
}  // namespace shmtx::test
