#include "admin/backup.hpp"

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

}  // namespace
}  // namespace shmtx::test
