// Damage to the files of an open region, which the memory heals.
#include <fstream>

#include "admin/check.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;
using detail::page_bytes;

class Healing : public EachStrategy {
 protected:
  using Words = Map<Number, std::string>;
  using Bulk = std::array<Number, 3000>;

  static inline const detail::Environment by_hand{.tuning = {.log_limit_bytes = 64 << 10},
                                                  .background_threads = false};

  static std::string word(Number key, Number turn) {
    return std::string(static_cast<std::size_t>(key * 7 + turn) % 300,
                       static_cast<char>('a' + turn % 26));
  }

  /// Leaves the same keys whatever came before, and frees and reuses file addresses on the way.
  static void take_turn(const Region& region, Number turn, const TransactionOptions& how = {}) {
    region.atomically(how, [&](Transaction& tx) {
      const Words words = Words::root(tx, "words");
      for (Number key = 0; key < 40; ++key) words.put(tx, key, word(key, turn));
      at(tx, "turn") = turn;
    });
  }

  void populate() const {
    const Region region = open();
    region.atomically([](Transaction& tx) { tx.write(tx.root<Bulk>("cold")).fill(77); });
    for (Number turn = 0; turn < 3; ++turn) take_turn(region, turn);
  }

  /// Reads the files alone: the region is closed, or was killed.
  void expect_turn(Number turn) const {
    const detail::CheckReport report = detail::check_region(path(), [](double) {});
    EXPECT_THAT(report.problems, IsEmpty());
    EXPECT_EQ(report.dropped_tail, "");
    open().read([&](const View& view) {
      EXPECT_EQ(get(view, "turn"), turn);
      EXPECT_EQ(std::ranges::count(view.read(*view.find<Bulk>("cold")), 77), 3000);
      for (Number key = 0; key < 40; ++key) {
        ASSERT_EQ(Words::find(view, "words")->get(view, key), word(key, turn));
      }
    });
  }

  void spoil(const std::string& name, std::uint64_t offset, std::size_t count = 512) const {
    std::fstream file{path() / name, std::ios::in | std::ios::out | std::ios::binary};
    file.seekp(static_cast<std::streamoff>(offset)) << std::string(count, '\xee');
  }

  std::uint64_t cold_offset() const {
    const Number cold = 77;
    std::string run;
    for (int i = 0; i < 512; ++i) run.append(reinterpret_cast<const char*>(&cold), sizeof cold);
    return read_file(path() / "shmtx.image").find(run) + 2048;
  }

  static void scrub(const Region& region) {
    detail::Engine& engine = detail::Handles::engine(region);
    detail::Scrubber scrubber{engine.store()};
    while (!engine.group_commit().scrub(scrubber, {})) continue;
    engine.group_commit().flush_if_free({});
  }
};

INSTANTIATE_TEST_SUITE_P(, Healing, all_strategies, NameOfParameter{});

TEST_P(Healing, TheScrubMendsAnyPageOfAnyFile) {
  populate();
  Number turn = 10;
  std::uint64_t healings = 0;
  const Region region = open(by_hand);
  for (const char* name : {"shmtx.image", "shmtx.log0", "shmtx.log1", "shmtx.intentions"}) {
    const std::uint64_t pages =
        std::min<std::uint64_t>(fs::file_size(path() / name) / page_bytes, 64);
    for (std::uint64_t page = 0; page < pages; ++page) {
      take_turn(region, ++turn);
      spoil(name, page * page_bytes);
      scrub(region);
      fs::remove_all(scratch / "copy");
      fs::copy(path(), scratch / "copy");
      const Region copy = detail::visit_region(scratch / "copy").region;
      ASSERT_EQ(get(copy, "turn"), turn) << name << ' ' << page;
      ASSERT_THAT(detail::Handles::engine(copy).store().survived_damage(), IsEmpty());
    }
    EXPECT_GT(region.stats().healings, healings) << name;
    healings = region.stats().healings;
  }
}

TEST_P(Healing, AScrubOfWholeFilesHealsNothingWhileOthersWrite) {
  populate();
  const Region region = open({.tuning = by_hand.tuning});
  std::jthread writer{[&](const std::stop_token& stop) {
    for (Number turn = 0; !stop.stop_requested(); ++turn) take_turn(region, turn);
  }};
  while (region.stats().commits < 100 || region.stats().scrubs < 30) scrub(region);
  EXPECT_EQ(region.stats().healings, 0U);
  EXPECT_GT(region.stats().scrubbed_bytes, 30 * sizeof(Bulk));
}

TEST_P(Healing, CommitsGoOnThoughEveryByteOfTheFilesIsWrong) {
  populate();
  crash_after(
      [&](const Region& region) {
        take_turn(region, 3);
        take_turn(region, 4, deferred);
        for (const char* name : {"shmtx.image", "shmtx.log0", "shmtx.log1", "shmtx.intentions"}) {
          spoil(name, 0, fs::file_size(path() / name));
        }
        for (Number turn = 5; turn <= 40; ++turn) take_turn(region, turn);
        require(region.stats().healings == 1, "a checkpoint or a commit met it, and healed it all");
      },
      by_hand);
  expect_turn(40);
}

TEST_P(Healing, FilesThatAreCutShortGrowBack) {
  populate();
  crash_after([&](const Region& region) {
    take_turn(region, 3);
    for (const char* name : {"shmtx.image", "shmtx.log0", "shmtx.log1", "shmtx.intentions"}) {
      fs::resize_file(path() / name, 0);
    }
    scrub(region);
  });
  expect_turn(3);
}

TEST_P(Healing, TheLastCloseMendsColdDamage) {
  populate();
  {
    const Region region = open(by_hand);
    take_turn(region, 3);
    spoil("shmtx.image", cold_offset());
    spoil("shmtx.log0", page_bytes);
  }
  expect_turn(3);
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir()));
}

TEST_P(Healing, AnUnreadableSectorIsMovedAwayFrom) {
  populate();
  const std::uint64_t offset = cold_offset();
  {
    const Region first = open(by_hand);
    const Region on_bad_disk = [&] {
      detail::Environment environment = with_bad_sector({"shmtx.image", offset});
      environment.visit = true;
      return open(environment);
    }();
    scrub(on_bad_disk);
    scrub(on_bad_disk);
    EXPECT_EQ(first.stats().healings, 1U);
  }
  spoil("shmtx.image", offset);
  expect_turn(2);
}

TEST_P(Healing, TheBackgroundScrubFindsColdDamage) {
  populate();
  Process process{[&] {
    const Region region = open();
    spoil("shmtx.image", cold_offset());
    await([&] { return region.stats().healings == 1; });
    kill_self();
  }};
  ASSERT_EQ(process.wait(), -SIGKILL);
  expect_turn(2);
}

TEST_P(Healing, ADestroyedObjectsRefStaysInvalid) {
  std::vector<Ref<Number>> refs;
  {
    const Region region = open(by_hand);
    for (int i = 0; i < 3; ++i) {
      refs.push_back(create_many<Number>(region, 1)[0]);
      region.atomically([&](Transaction& tx) { tx.destroy(refs.back()); });
      tidy(region);
    }
    spoil("shmtx.image", 0, fs::file_size(path() / "shmtx.image"));
  }
  const Region region = open();
  create_many<Number>(region, 10);
  for (const Ref<Number> ref : refs) {
    EXPECT_ERROR(invalid_ref, "", region.read([&](const View& view) { return view.read(ref); }));
  }
}

TEST_P(Healing, ATreeGrowsTallerOnTheWay) {
  crash_after([&](const Region& region) {
    region.atomically(
        deferred, [](Transaction& tx) { tx.write(tx.root<Blob<3'000'000>>("big")).back() = 9; });
    spoil("shmtx.log1", 0);
    scrub(region);
    require(region.stats().healings == 1 && region.stats().flushes == 0, "the healing wrote it");
  });
  open().read(
      [](const View& view) { EXPECT_EQ(view.read(*view.find<Blob<3'000'000>>("big")).back(), 9); });
}

}  // namespace
}  // namespace shmtx::test
