// One test for each kind of damage. The harness's `file-damage` scenario tries many more at random.
#include "admin/check.hpp"
#include "admin/salvage/salvage.hpp"
#include "runtime/region/open_region.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

constexpr auto no_progress = [](double /*done*/) {};

SUITE_FOR_EACH_STRATEGY(ClosedDamage);

TEST_P(ClosedDamage, AFlipInAnyPageGivesTheRightDataOrNamesFileAndOffset) {
  set(open(), "x", 1);
  set(open(), "x", 2);
  int refused = 0;
  for (const auto& [name, contents] : read_files(path())) {
    for (std::size_t offset = 20; offset < contents.size(); offset += offset < 8192 ? 2048 : 4096) {
      fs::remove_all(scratch / "copy");
      fs::copy(path(), scratch / "copy");
      flip_byte(scratch / "copy" / name, offset);
      const auto error =
          error_of([&] { EXPECT_EQ(get(detail::visit_region(scratch / "copy").region, "x"), 2); });
      if (!error) continue;
      ++refused;
      EXPECT_EQ(error->code(), Errc::corrupt);
      EXPECT_THAT(error->what(), HasSubstr(fmt::format("{}' is damaged at offset {}:", name,
                                                       offset / 4096 * 4096)));
    }
  }
  EXPECT_GE(refused, 6);
}

TEST_P(ClosedDamage, AFileIsMissingOrEmptyOrAnothers) {
  set(open(), "x", 1);
  set(Region::open(scratch / "another", options), "x", 2);
  for (const char* name : {"shmtx.image", "shmtx.log0", "shmtx.log1", "shmtx.intentions"}) {
    const std::string contents = read_file(path() / name);
    fs::remove(path() / name);
    EXPECT_ERROR(corrupt, name, open());
    write_file(path() / name, "");
    EXPECT_ERROR(corrupt, name, open());
    write_file(path() / name, read_file(scratch / "another" / name));
    EXPECT_ERROR(corrupt, "another", open());
    write_file(path() / name, contents);
  }
  fs::remove(path() / "shmtx.lock");
  EXPECT_EQ(get(open(), "x"), 1);
}

class LogDamage : public OneRegion {
 protected:
  /// Commit `i` sets x to `i`, and is the group in page `i` of the first log.
  void crash_after_five_commits(bool idle_first = false) const {
    crash_after([&](const Region& region) {
      for (Number i = 1; i <= 5; ++i) set(region, "x", i);
      if (!idle_first) return;
      const std::uint64_t forces = region.stats().forces;
      detail::open_region_of(region).background().start();
      await([&] { return region.stats().forces > forces; });
    });
  }

  static Blob<10'000> filled_blob() {
    Blob<10'000> blob;
    blob.fill(7);
    return blob;
  }

  fs::path log() const { return path() / "shmtx.log0"; }
};

TEST_F(LogDamage, BelowALaterStampIsCorruptAndSalvageKeepsWhatCameBefore) {
  crash_after_five_commits();
  flip_byte(log(), 3 * 4096 + 70);
  const auto before = read_files(path());
  EXPECT_ERROR(corrupt, "shmtx.log0' is damaged at offset 12288", open());

  const detail::SalvageReport report = detail::salvage(path(), scratch / "saved", no_progress);
  EXPECT_EQ(report.lost, "commits 4 to 6");
  EXPECT_THAT(report.damage, ElementsAre(HasSubstr("offset 12288")));
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), 2);
  EXPECT_TRUE(read_files(path()) == before);
}

TEST_F(LogDamage, InTheLastGroupPassesForATornWriteAndIsReported) {
  crash_after_five_commits();
  for (const std::uint64_t offset : {5U * 4096 + 3, 5U * 4096 + 70}) {
    flip_byte(log(), offset);
    const Region region = detail::visit_region(path()).region;
    EXPECT_EQ(get(region, "x"), 4);
    EXPECT_THAT(region.stats().dropped_tail, HasSubstr("commits 6 to 6"));
    flip_byte(log(), offset);
  }
}

TEST_F(LogDamage, ToBothHeadersOfTheLastGroupIsReported) {
  crash_after([](const Region& region) {
    set(region, "x", 1);
    create_many(region, 1, filled_blob());
  });
  const std::string whole = read_file(log());
  const auto dropped_with = [&](char junk, std::size_t count) {
    std::string contents = whole;
    contents.replace(2 * 4096, count, count, junk).replace(5 * 4096 - count, count, count, junk);
    write_file(log(), contents);
    return detail::visit_region(path()).region.stats().dropped_tail;
  };
  EXPECT_EQ(dropped_with('j', 0), "");
  for (const char junk : {'j', '\0'}) {
    for (const std::size_t count : {512U, 4096U}) {
      EXPECT_THAT(dropped_with(junk, count),
                  HasSubstr("any commits after 2, what may have been a group at offset 8192"));
    }
  }
}

TEST_F(LogDamage, IsNotSeenInWhatEarlierGroupsHaveLeftBehind) {
  for (std::size_t blobs = 4; blobs > 0; --blobs) {
    crash_after([&](const Region& region) { create_many(region, blobs, filled_blob()); });
    EXPECT_EQ(open().stats().dropped_tail, "");
  }
}

TEST_F(LogDamage, InTheLastGroupIsCorruptOnceIdlenessHasSealedIt) {
  crash_after_five_commits(true);
  flip_byte(log(), 5 * 4096 + 70);
  EXPECT_ERROR(corrupt, "offset 20480", open());
}

TEST_F(LogDamage, ByTruncationBetweenGroupsIsCorrupt) {
  crash_after_five_commits();
  fs::resize_file(log(), 3 * 4096);
  EXPECT_ERROR(corrupt, "shmtx.log0' is damaged at offset 12288", open());
  EXPECT_THAT(detail::salvage(path(), scratch / "saved", no_progress).lost,
              HasSubstr("any later commits"));
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), 2);
}

TEST_F(LogDamage, CheckFindsItWhileTheRegionIsOpenAndABackupSavesAll) {
  const Region region = open({.background_threads = false});
  for (Number i = 1; i <= 5; ++i) set(region, "x", i);
  EXPECT_THAT(detail::check_region(path(), no_progress).problems, IsEmpty());
  flip_byte(log(), 2 * 4096 + 70);
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre(HasSubstr("offset 8192")));
  region.backup(scratch / "saved");
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), 5);
}

TEST_F(LogDamage, ByTruncationInsideAGroupMayHideLaterOnes) {
  crash_after([](const Region& region) {
    set(region, "x", 1);
    create_many(region, 1, Blob<20'000>{1});
    set(region, "x", 2);
  });
  fs::resize_file(log(), 3 * 4096);
  EXPECT_THAT(detail::salvage(path(), scratch / "saved", no_progress).lost,
              testing::AllOf(HasSubstr("commits 3 to 3"), HasSubstr("any later commits")));
}

TEST_F(LogDamage, ByAnUnreadableSectorLeavesSalvageWhatCameBefore) {
  crash_after_five_commits();
  const detail::Environment bad_disk = with_bad_sector({"shmtx.log0", 5 * 4096 + 600});
  EXPECT_ERROR(io, "shmtx.log0", open(bad_disk));
  const detail::SalvageReport report =
      detail::salvage(path(), scratch / "saved", no_progress, bad_disk);
  EXPECT_THAT(report.damage, ElementsAre(HasSubstr("cannot be read at offset 20480")));
  EXPECT_THAT(report.lost, HasSubstr("any later commits"));
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), 4);
}

using OpenDamage = LogDamage;

TEST_F(OpenDamage, SalvagePassesOnWhatRecoveryDropped) {
  crash_after_five_commits();
  flip_byte(log(), 5 * 4096 + 70);
  const Region region = open();
  EXPECT_THAT(detail::salvage(path(), scratch / "saved", no_progress).lost,
              HasSubstr("commits 6 to 6"));
}

TEST_F(OpenDamage, SalvageCopiesTheMemoryWhenFilesHaveGone) {
  const Region region = open({.background_threads = false});
  set(region, "x", 1);
  fs::remove(path() / "shmtx.image");
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre(HasSubstr("missing")));
  EXPECT_EQ(detail::salvage(path(), scratch / "saved", no_progress).lost, "");
  region.backup(scratch / "copy");
  for (const char* name : {"saved", "copy"})
    EXPECT_EQ(get(Region::open(scratch / name, options), "x"), 1);
}

TEST_F(OpenDamage, CommitsStopOnceAFileHasBeenRemovedRenamedOrReplaced) {
  for (const char* name : {"shmtx.image", "shmtx.log0", "shmtx.log1", "shmtx.intentions"}) {
    for (const std::string_view how : {"removed", "renamed", "replaced"}) {
      fs::remove_all(path());
      const Region region = open();
      set(region, "x", 1);
      fs::rename(path() / name, scratch / "aside");
      if (how == "removed") fs::remove(scratch / "aside");
      if (how == "replaced") fs::copy(scratch / "aside", path() / name);
      EXPECT_ERROR(corrupt, name, open({.visit = true}));
      EXPECT_ERROR(outcome_unknown, "removed while in use", set(region, "x", 2)) << how;
    }
  }
}

TEST_F(OpenDamage, ALockFileReplacedByItsCopyDoesNotPassForAClosedRegion) {
  const Region region = open();
  fs::rename(path() / "shmtx.lock", scratch / "aside");
  fs::copy(scratch / "aside", path() / "shmtx.lock");
  EXPECT_ERROR(corrupt, "while in use", open());
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre(HasSubstr("while in use")));
  set(region, "x", 1);
}

TEST_F(OpenDamage, ThatCannotBeHealedLeavesTheMemoryToSalvageAndTheFilesAlone) {
  bool failing = false;
  const auto fail_writes = [&](const IoCall& call, const auto& proceed) {
    if (failing) detail::fail_system(EIO, "write", call.file);
    return proceed(call);
  };
  std::optional<Region> region = open(intercepted(
      fail_writes, {.tuning = {.log_limit_bytes = 16 << 10}, .background_threads = false}));
  for (Number i = 1; i <= 5; ++i) set(*region, "x", i);
  flip_byte(log(), 2 * 4096 + 70);
  failing = true;
  EXPECT_ERROR(io, "Input/output", tidy(*region));
  const auto before = read_files(path());
  EXPECT_ERROR(io, "Input/output", detail::check_region(path(), no_progress));
  for (const char* copy : {"while open", "once closed"}) {
    EXPECT_ERROR(corrupt, "offset 8192", open());
    const detail::SalvageReport report = detail::salvage(path(), scratch / copy, no_progress);
    EXPECT_THAT(report.damage, ElementsAre(HasSubstr("Input/output")));
    EXPECT_EQ(report.kept_memory.empty(), region.has_value());
    region.reset();
    EXPECT_EQ(get(Region::open(scratch / copy, options), "x"), 5);
  }
  EXPECT_TRUE(read_files(path()) == before);
}

TEST_F(OpenDamage, AnOlderLogInItsPlaceIsRefusedUntilTheRightOneIsBack) {
  {
    const Region region = open({.background_threads = false});
    set(region, "x", 1);
    fs::copy(log(), scratch / "older");
    set(region, "x", 2);
    fs::rename(log(), scratch / "right");
    fs::rename(scratch / "older", log());
  }
  EXPECT_ERROR(corrupt, "end at commit 2, but 3 was durable", open());
  fs::copy(path(), scratch / "copy");
  EXPECT_EQ(get(Region::open(scratch / "copy", options), "x"), 1) << "a copy has no such memory";
  EXPECT_ERROR(corrupt, "Its memory has them all", open());
  fs::rename(scratch / "right", log());
  EXPECT_EQ(get(open(), "x"), 2);
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir()));
}

TEST_F(OpenDamage, ARegionThatIsRemovedWholeCanBeBackedUpAndLeavesNoMemory) {
  {
    const Region region = open();
    fs::remove_all(path());
    EXPECT_ERROR(outcome_unknown, "removed", set(region, "x", 1));
    EXPECT_ERROR(corrupt, "cannot be healed", get(region, "x"));
    region.backup(scratch / "copy");
  }
  EXPECT_EQ(get(Region::open(scratch / "copy", options), "x"), 1);
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir()));
}

TEST_F(OpenDamage, ToTheLockFileDoesNotPassForAClosedRegion) {
  const Region region = open();
  fs::remove(path() / "shmtx.lock");
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre(HasSubstr("while in use")));
  EXPECT_ERROR(corrupt, "while in use", detail::salvage(path(), scratch / "saved", no_progress));
}

class ImageDamage : public OneRegion {
 protected:
  ImageDamage() { options.strategy = Strategy::shadow_paging; }

  /// Salvage can mend one wrong byte, but not two.
  void flip_where_image_has(std::string_view text, std::size_t bytes = 2) const {
    const std::size_t offset = read_file(path() / "shmtx.image").find(text);
    for (std::size_t i = 0; i < bytes; ++i) flip_byte(path() / "shmtx.image", offset + i);
  }
};

Number as_number(std::string_view text) {
  return detail::load<Number>(std::as_bytes(std::span{text}).data());
}

TEST_F(ImageDamage, SalvageFallsBackOnTheOlderRootAndSaysSo) {
  crash_after([](const Region& region) {
    set(region, "x", as_number("the old."));
    set(region, "x", as_number("the new."));
  });
  flip_where_image_has("the new.");
  EXPECT_ERROR(corrupt, "shmtx.image", open());
  const detail::SalvageReport report = detail::salvage(path(), scratch / "saved", no_progress);
  EXPECT_EQ(report.lost, "any commits after 2");
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), as_number("the old."));
}

TEST_F(ImageDamage, SalvageMendsOneWrongByteAndLosesNothing) {
  set(open(), "x", as_number("only one"));
  flip_where_image_has("only one", 1);
  const auto before = read_files(path());
  const detail::SalvageReport report = detail::salvage(path(), scratch / "saved", no_progress);
  EXPECT_THAT(report.damage, ElementsAre(HasSubstr("checksum"), HasSubstr("right in the copy")));
  EXPECT_EQ(report.lost, "");
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), as_number("only one"));
  EXPECT_TRUE(read_files(path()) == before);
}

TEST_F(ImageDamage, AFailedOpenKeepsTheRootThatSalvageNeeds) {
  options.strategy = Strategy::wal;
  const auto elsewhere = create_many<Blob<40'000>>(open(), 1)[0];
  bool armed = false;
  const auto die_after_a_root = [&](const IoCall& call, const auto& proceed) {
    const std::size_t done = proceed(call);
    if (armed && call.forced && call.file == detail::image_name) kill_self();
    return done;
  };
  crash_after(
      [&](const Region& region) {
        set(region, "x", as_number("folded.."));
        for (int i = 0; i < 4; ++i)
          region.atomically([&](Transaction& tx) { ++tx.write(elsewhere)[0]; });
        armed = true;
        tidy(region);
      },
      intercepted(die_after_a_root, {.tuning = {.log_limit_bytes = 16 << 10}}));
  flip_where_image_has("folded..");
  EXPECT_ERROR(corrupt, "shmtx.image", open());
  detail::salvage(path(), scratch / "saved", no_progress);
  Region::open(scratch / "saved", options).read([&](const View& view) {
    EXPECT_EQ(get(view, "x"), as_number("folded.."));
    EXPECT_EQ(view.read(elsewhere)[0], 4);
  });
}

TEST_F(ImageDamage, SalvageRefusesToGuess) {
  set(open(), "x", as_number("only one"));
  flip_where_image_has("only one");
  EXPECT_ERROR(corrupt, "no consistent state",
               detail::salvage(path(), scratch / "saved", no_progress));
  EXPECT_FALSE(fs::exists(scratch / "saved"));
}

TEST_F(ImageDamage, CheckFindsItWhileTheRegionIsOpen) {
  const Region region = open({.background_threads = false});
  set(region, "x", as_number("only one"));
  flip_where_image_has("only one");
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre(HasSubstr("checksum")));
}

TEST_F(ImageDamage, CheckFindsALeakInMemory) {
  const Region region = open();
  {
    detail::Engine& engine = detail::Handles::engine(region);
    detail::Latch latch{engine.memory(), {}};
    engine.allocator().allocate(latch, 96);
    latch.end_step();
  }
  EXPECT_THAT(detail::check_region(path(), no_progress).problems,
              ElementsAre("96 bytes of the heap are leaked"));
}

}  // namespace
}  // namespace shmtx::test
