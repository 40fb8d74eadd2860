#include "admin/backup.hpp"
#include "base/fail.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Backups);

TEST_P(Backups, AreConsistentWhileWritersRun) {
  const Region region = open();
  const auto accounts = create_many<Number>(region, 5000, 10);
  std::jthread writer{[&](const std::stop_token& stop) {
    for (std::size_t i = 0; !stop.stop_requested(); i += 37) {
      region.atomically(deferred, [&](Transaction& tx) {
        --tx.write(accounts[i % 5000]);
        ++tx.write(accounts[i * 13 % 5000]);
        tx.destroy(tx.root<Number>("passing"));
        at(tx, "passing") = 1;
      });
    }
  }};
  await([&] { return region.stats().commits > 100; });
  EXPECT_EQ(region.backup(scratch / "copy").objects, 5002U);
  writer = {};

  const Region copy = Region::open(scratch / "copy", scratch.options());
  copy.read([&](const View& view) {
    Number total = 0;
    for (const Ref<Number> account : accounts) total += view.read(account);
    EXPECT_EQ(total, 50'000);
  });
  EXPECT_EQ(copy.stats().strategy, GetParam());
  EXPECT_NE(detail::region_identity(copy), detail::region_identity(region));
  set(copy, "only in the copy", 1);
  EXPECT_EQ(get(region, "only in the copy"), 0);
  EXPECT_THAT(audit(copy), IsEmpty());
}

TEST_P(Backups, AreCompactAndKeepStaleRefsStale) {
  const Region region = open();
  const auto objects = create_many(region, 2000, Blob<2000>{3});
  region.atomically([&](Transaction& tx) {
    for (std::size_t i = 0; i < objects.size(); ++i) {
      if (i % 10 != 0) tx.destroy(objects[i]);
    }
  });
  const BackupReport report = region.backup(scratch / "copy");
  EXPECT_LT(report.disk_bytes, 200U * 2000 * 3 / 2);

  const Region copy = Region::open(scratch / "copy", options);
  create_many<Blob<2000>>(copy, 2000);
  copy.read([&](const View& view) {
    EXPECT_EQ(view.read(objects[1990])[0], 3);
    EXPECT_ERROR(invalid_ref, "", view.read(objects[1991]));
  });
}

TEST_P(Backups, NeverOverwriteAndNeverLookCompleteTooSoon) {
  set(open(), "x", 1);
  std::filesystem::create_directories(scratch / "out" / "taken");
  EXPECT_ERROR(misuse, "exists", open().backup(scratch / "out" / "taken"));
  EXPECT_ERROR(misuse, "exists", open().backup(path()));
  std::filesystem::remove(scratch / "out" / "taken");

  crash_after([&](const Region& region) {
    detail::back_up(region, scratch / "out" / "copy", [](double done) {
      if (done > 0.9) kill_self();
    });
  });
  const std::filesystem::path left = *std::filesystem::directory_iterator{scratch / "out"};
  EXPECT_NE(left.filename(), "copy");
  EXPECT_ERROR(incompatible, "not finished", Region::open(left, options));

  detail::back_up(open(), scratch / "out" / "copy", [&](double /*done*/) {
    EXPECT_FALSE(exists(left)) << "the next backup removes what was abandoned";
    const std::filesystem::path under_way = *std::filesystem::directory_iterator{scratch / "out"};
    open().backup(scratch / "out" / "copy");
    std::filesystem::remove_all(scratch / "out" / "copy");
    EXPECT_TRUE(exists(under_way));
  });
  EXPECT_ERROR(io, "unmounted", open().backup(scratch / "unmounted" / "copy"));
}

TEST_P(Backups, ReportBranchesInDoubt) {
  const Region region = open();
  detail::Branch branch{region, {"g", 1}, {}};
  branch.run([](Transaction& tx) { at(tx, "x") = 1; });
  branch.prepare("");
  EXPECT_EQ(region.backup(scratch / "copy").branch_in_doubt_count, 1U);
  const Region copy = Region::open(scratch / "copy", options);
  EXPECT_EQ(copy.stats().branches_in_doubt.size(), 1U);
  detail::finish_prepared(copy, "g", detail::Decision::commit, [](Transaction&) {});
  EXPECT_EQ(get(copy, "x"), 1);
}

TEST_P(Backups, HoldNothingThatWasErasedAndStillFindEveryKey) {
  using Texts = Map<std::string, std::string>;
  constexpr int count = 1500;
  // Long enough for three levels, and with the part that tells keys apart at either end.
  const auto key = [](int i) { return fmt::format("{0:04}{1:.>100}key{0:04}", i, ""); };
  const auto is_erased = [](int i) { return i % 3 != 1; };
  const Region region = open();
  region.atomically([&](Transaction& tx) {
    const Texts map = Texts::root(tx, "map");
    for (int i = 0; i < count; ++i) map.put(tx, key(i), fmt::format("value{:04}", i));
    const auto vector = Vector<std::array<char, 8>>::root(tx, "vector");
    for (const auto& text : {std::array<char, 8>{"kept"}, {"popped"}}) vector.push_back(tx, text);
  });
  region.atomically([&](Transaction& tx) {
    for (int i = 0; i < count; ++i) {
      if (is_erased(i)) Texts::root(tx, "map").erase(tx, key(i));
    }
    Vector<std::array<char, 8>>::root(tx, "vector").pop_back(tx);
  });
  region.backup(scratch / "copy");

  const std::string image = read_file(scratch / "copy" / "shmtx.image");
  EXPECT_EQ(image.find("popped"), std::string::npos);
  Region::open(scratch / "copy", options).atomically([&](Transaction& tx) {
    const Texts map = Texts::root(tx, "map");
    for (int i = 0; i < count; ++i) {
      ASSERT_EQ(map.insert(tx, key(i), ""), is_erased(i)) << i;
      for (const std::string& trace : {fmt::format("key{:04}", i), fmt::format("value{:04}", i)}) {
        ASSERT_TRUE(!is_erased(i) || image.find(trace) == std::string::npos) << trace;
      }
    }
    EXPECT_TRUE(std::ranges::equal(map.all(tx).keys(), std::views::iota(0, count), {}, {}, key));
  });
}

TEST_P(Backups, LeaveAloneTheNodesOfAPreparedBranch) {
  using Numbers = Map<int, int>;
  const Region region = open();
  const Numbers map = region.atomically([](Transaction& tx) {
    const Numbers made = Numbers::root(tx, "map");
    for (int key = 0; key < 1000; ++key) made.put(tx, key, key);
    for (int key = 0; key < 1000; key += 2) made.erase(tx, key);
    return made;
  });
  detail::Branch branch{region, {"id", detail::new_age()}, {}};
  branch.run([&](Transaction& tx) {
    for (int key = 0; key < 1000; key += 2) map.put(tx, key, key);
  });
  ASSERT_TRUE(branch.prepare("by hand"));
  region.backup(scratch / "copy");
  const Region copy = Region::open(scratch / "copy", options);
  ASSERT_TRUE(detail::finish_prepared(copy, "id", detail::Decision::commit, [](Transaction&) {}));
  copy.read([&](const View& view) {
    for (int key = 0; key < 1000; ++key) ASSERT_EQ(map.get(view, key), key);
  });
}

}  // namespace
}  // namespace shmtx::test
