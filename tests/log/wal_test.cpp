#include "support/io_recorder.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class Wal : public OneRegion {
 protected:
  Wal() { options.strategy = Strategy::wal; }

  static constexpr detail::Tuning small_logs{.log_limit_bytes = 64 << 10};
  IoRecorder io;
};

TEST_F(Wal, AGroupIsOneForcedAppendToAFreshPage) {
  const Region region = open(io.environment());
  for (std::uint64_t page = 1; page <= 3; ++page) {
    const auto calls = io.during([&] { set(region, "x", static_cast<Number>(page)); });
    ASSERT_THAT(IoRecorder::order_of(calls), ElementsAre("forced write shmtx.log0"));
    EXPECT_THAT(calls[0].pages, ElementsAre(page));
  }
}

TEST_F(Wal, OnlyTheChangedBytesOfALargeObjectAreLogged) {
  const Region region = open(io.environment());
  const auto ref = create_many<Blob<1 << 20>>(region, 1)[0];
  const auto calls = io.during([&] {
    region.atomically([&](Transaction& tx) { tx.write(ref)[5] = tx.write(ref)[900000] = 1; });
  });
  ASSERT_EQ(calls.size(), 1U);
  EXPECT_EQ(calls[0].pages.size(), 1U);
}

TEST_F(Wal, ALogIsReusedOnlyOnceBothRootsArePastIt) {
  const Region region = open(io.environment(small_logs));
  const auto order = IoRecorder::order_of(io.during([&] {
    for (Number i = 0; i < 31; ++i) set(region, "x", i);
  }));
  EXPECT_THAT(std::vector(order.end() - 6, order.end()),
              ElementsAre("forced write shmtx.log1", "write shmtx.image", "force shmtx.image",
                          "forced write shmtx.image", "forced write shmtx.image",
                          "forced write shmtx.log0"));
  EXPECT_EQ(region.stats().checkpoints, 1U);
}

TEST_F(Wal, CommitsGoOnWhileACheckpointIsHeldUp) {
  std::atomic<bool> armed = false;
  const Steps steps;
  const auto hold_image_writes = [&](const IoCall& call, const auto& proceed) {
    if (armed && call.file == "shmtx.image" && call.kind == IoCall::Kind::write &&
        steps.current() == 0) {
      steps.reach(1);
      steps.await(2);
    }
    return proceed(call);
  };
  const Region region = open(intercepted(hold_image_writes, {.tuning = small_logs}));
  armed = true;
  for (Number i = 0; i < 16; ++i) set(region, "x", i);
  steps.await(1);
  for (Number i = 0; i < 5; ++i) set(region, "y", i);
  EXPECT_EQ(region.stats().checkpoints, 0U);
  steps.reach(2);
  await([&] { return region.stats().checkpoints == 1; });
}

TEST_F(Wal, TheLogsAndSoTheReplayStayBounded) {
  crash_after(
      [](const Region& region) {
        for (Number i = 1; i <= 500; ++i) set(region, "x", i);
      },
      {.tuning = small_logs});
  for (const char* log : detail::log_names) {
    EXPECT_LE(std::filesystem::file_size(path() / log), small_logs.log_limit_bytes);
  }
  EXPECT_EQ(get(open(), "x"), 500);
}

TEST_F(Wal, GroupsAreReplayedWhereverTheyLieInThePiecesThatAreRead) {
  using Large = Blob<3 * detail::log_read_bytes>;
  // In thirds of a piece: within one, across two, and longer than one.
  constexpr std::array<std::size_t, 6> thirds{1, 1, 2, 8, 0, 4};
  const auto change = [&](Large& object, std::size_t turn) {
    std::fill_n(object.begin(), thirds[turn] * detail::log_read_bytes / 3 + 1, turn + 1);
  };
  const auto commit_all = [&](const Region& region) {
    for (std::size_t turn = 0; turn < thirds.size(); ++turn) {
      region.atomically([&](Transaction& tx) { change(tx.write(tx.root<Large>("large")), turn); });
    }
  };
  const auto expected = std::make_unique<Large>();
  for (std::size_t turn = 0; turn < thirds.size(); ++turn) change(*expected, turn);
  crash_after(commit_all);
  const Region region = open();
  EXPECT_TRUE(region.read(
      [&](const View& view) { return view.read(*view.find<Large>("large")) == *expected; }));
  EXPECT_THAT(region.stats().dropped_tail, IsEmpty());
}

TEST_F(Wal, AFullDiskAfterADeathInGrowthLeavesTheLogAsLongAsItsHeaderSays) {
  constexpr detail::Tuning tiny{.first_log_bytes = 4096};
  bool full = false;
  const auto refuse_growth = [&](const IoCall& call, const auto& proceed) {
    if (full && call.kind == IoCall::Kind::allocate) detail::fail_system(ENOSPC, "grow", call.file);
    return proceed(call);
  };
  const auto die_after_the_header = [](const IoCall& call, const auto& proceed) {
    const std::size_t done = proceed(call);
    if (call.forced && call.file == "shmtx.log0") kill_self();
    return done;
  };
  {
    const Region survivor =
        open(intercepted(refuse_growth, {.tuning = tiny, .background_threads = false}));
    crash_after([](const Region& region) { set(region, "x", 1); },
                intercepted(die_after_the_header));
    full = true;
    survivor.flush();
    EXPECT_EQ(survivor.stats().shadow_paging_flushes, 1U);
  }
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Wal, AutomaticLogsSmallGroupsAndWritesBulkOnesOnce) {
  options.strategy = Strategy::automatic;
  constexpr std::size_t bulk_bytes = 8 << 20;
  crash_after([&](const Region& region) {
    set(region, "before", 1);
    const std::uint64_t written = region.stats().written_bytes;
    create_many(region, bulk_bytes / 1024, Blob<1024>{1});
    require(region.stats().written_bytes - written < bulk_bytes * 11 / 10,
            "the load is written once");
    set(region, "after", 2);
    require(region.stats().wal_flushes == 2 && region.stats().shadow_paging_flushes == 1,
            "each chose well");
  });
  const Region region = open(io.environment());
  EXPECT_EQ(get(region, "before") + get(region, "after"), 3);
  EXPECT_EQ(region.stats().objects, bulk_bytes / 1024 + 4);
  EXPECT_THAT(IoRecorder::order_of(io.during([&] { set(region, "after", 3); })),
              ElementsAre("forced write shmtx.log0"));
}

}  // namespace
}  // namespace shmtx::test
