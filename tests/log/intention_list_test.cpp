#include "support/io_recorder.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class IntentionList : public OneRegion {
 protected:
  IntentionList() { options.strategy = Strategy::intention_list; }
};

TEST_F(IntentionList, IsForcedThenAppliedInPlaceThenDiscarded) {
  IoRecorder io;
  const Region region = open(io.environment());
  set(region, "x", 1);
  std::vector<std::vector<std::uint64_t>> originals;
  for (Number i = 2; i <= 3; ++i) {
    const auto calls = io.during([&] { set(region, "x", i); });
    ASSERT_THAT(IoRecorder::order_of(calls),
                ElementsAre("forced write shmtx.intentions", "write shmtx.image",
                            "force shmtx.image", "write shmtx.intentions"));
    originals.emplace_back(calls[1].pages.begin(), calls[1].pages.end() - 1);
    EXPECT_LT(calls[1].pages.back(), 2U) << "the root goes with them";
  }
  EXPECT_EQ(originals[0], originals[1]);
}

TEST_F(IntentionList, ReplayMendsATornOriginalAndCanBeRepeated) {
  set(open(), "x", 1);
  const auto tear_and_die = [](bool* armed) {
    return intercepted([armed](IoCall call, const auto& proceed) {
      if (!*armed || call.file != "shmtx.image" || call.kind != IoCall::Kind::write)
        return proceed(call);
      const std::vector<std::byte> garbage(1000, std::byte{0xee});
      const detail::Write torn{call.writes.front().offset + 512, garbage};
      call.writes = {&torn, 1};
      proceed(call);
      kill_self();
    });
  };
  bool armed = false;
  crash_after(
      [&](const Region& region) {
        armed = true;
        set(region, "x", 2);
      },
      tear_and_die(&armed));
  armed = true;
  crash_after([](const Region&) { require(false, "the replay is killed too"); },
              tear_and_die(&armed));
  EXPECT_EQ(get(open(), "x"), 2);
}

TEST_F(IntentionList, AnIncompleteListIsDroppedAndReported) {
  bool armed = false;
  const auto write_the_header_only = [&](IoCall call, const auto& proceed) {
    if (!armed || call.kind != IoCall::Kind::write) return proceed(call);
    const detail::Write header{0, call.writes.front().bytes.first(detail::page_bytes)};
    call.writes = {&header, 1};
    proceed(call);
    kill_self();
  };
  crash_after(
      [&](const Region& region) {
        set(region, "x", 1);
        armed = true;
        set(region, "x", 2);
      },
      intercepted(write_the_header_only));
  const Region region = open();
  EXPECT_EQ(get(region, "x"), 1);
  EXPECT_THAT(region.stats().dropped_tail, testing::HasSubstr("incomplete list"));
}

}  // namespace
}  // namespace shmtx::test
