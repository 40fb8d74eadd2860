#include <sched.h>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;

class ReadOnly : public OneRegion {
 protected:
  Region open_to_read(const fs::path& where) const {
    RegionOptions reading = options;
    reading.read_only = true;
    return Region::open(where, reading);
  }
  Region open_to_read() const { return open_to_read(path()); }

  static void expect_writes_to_be_refused(const Region& region) {
    EXPECT_ERROR(misuse, "read_only", set(region, "x", 9));
    EXPECT_ERROR(misuse, "read_only", set(region, "new", 9, deferred));
    EXPECT_ERROR(misuse, "read_only",
                 region.atomically([](Transaction& tx) { tx.destroy(*tx.find<Number>("x")); }));
    EXPECT_ERROR(misuse, "read_only", region.begin().create<int>());
    EXPECT_ERROR(misuse, "read_only", detail::Branch(region, {"g", 1}, {}));
    EXPECT_EQ(region.atomically([](Transaction& tx) { return tx.read(tx.root<Number>("x")); }), 1);
    region.flush();
    region.flush_async().get();
  }
};

TEST_F(ReadOnly, NeverCreatesARegion) {
  EXPECT_ERROR(unavailable, "no region", open_to_read());
  fs::create_directory(path());
  EXPECT_ERROR(incompatible, "no region", open_to_read());
  EXPECT_TRUE(fs::is_empty(path()));
}

TEST_F(ReadOnly, LeavesACrashedRegionAsItIs) {
  crash_after([](const Region& region) { set(region, "x", 1); });
  const auto before = read_files(path());
  expect_writes_to_be_refused(open_to_read());
  EXPECT_EQ(open_to_read().backup(scratch / "copy").objects, 2U);
  options.strategy = Strategy::shadow_paging;
  EXPECT_ERROR(incompatible, "strategy", open_to_read());
  EXPECT_TRUE(read_files(path()) == before);
}

TEST_F(ReadOnly, JoinsAnOpenRegionAndLeavesOtherHandlesWritable) {
  const Region writer = open();
  set(writer, "x", 1);
  const Region reader = open_to_read();
  expect_writes_to_be_refused(reader);
  set(writer, "x", 2, deferred);
  EXPECT_EQ(get(reader, "x"), 2);
}

TEST_F(ReadOnly, SeesWhatLaterWritersCommitButNotWithinOneRead) {
  set(open(), "x", 1);
  fs::remove(path() / "shmtx.lock");
  const Region reader = open_to_read();
  reader.read([&](const View& view) {
    std::thread{[&] {
      set(open(), "x", 2);
      EXPECT_EQ(get(reader, "x"), 2);
    }}.join();
    EXPECT_EQ(get(view, "x"), 1);
    EXPECT_EQ(get(reader, "x"), 1);
  });
  const Region writer = open();
  for (Number i = 3; i <= 4; ++i) {
    set(writer, "x", i);
    EXPECT_EQ(get(reader, "x"), i);
  }
}

TEST_F(ReadOnly, ARetryOnAClosedRegionWaitsForAWriter) {
  set(open(), "x", 0);
  const Region reader = open_to_read();
  std::jthread writer;
  bool wants_a_writer = false;
  const auto await_one = [&](Transaction& tx) {
    if (get(tx, "x") == 1) return;
    if (std::exchange(wants_a_writer, false)) writer = std::jthread{[&] { set(open(), "x", 1); }};
    tx.retry();
  };
  EXPECT_ERROR(timeout, "no process has opened", reader.atomically({.timeout = 10ms}, await_one));
  wants_a_writer = true;
  reader.atomically(await_one);
}

TEST_F(ReadOnly, NoticesANewLockFileAndARestoredBackup) {
  set(open(), "x", 1);
  open().backup(scratch / "copy");
  const Region reader = open_to_read();
  fs::remove(path() / "shmtx.lock");
  set(open(), "x", 2);
  EXPECT_EQ(get(reader, "x"), 2);
  fs::rename(path(), scratch / "aside");
  fs::rename(scratch / "copy", path());
  EXPECT_EQ(get(reader, "x"), 1);
}

TEST_F(ReadOnly, WorksOnAReadOnlyMount) {
  if (!namespaces_available()) GTEST_SKIP() << "needs mount namespaces";
  crash_after([](const Region& region) { set(region, "x", 1); });
  in_processes(1, [&](int) {
    require(enter_namespaces(CLONE_NEWNS), "a namespace can be made");
    mount_small_disk(scratch / "medium", 4 << 20);
    fs::copy(path(), scratch / "medium" / "region");
    remount_read_only(scratch / "medium");
    require(fails_with(Errc::io, "read_only",
                       [&] { Region::open(scratch / "medium" / "region", options); }),
            "a writer is told of the option");
    require(get(open_to_read(scratch / "medium" / "region"), "x") == 1, "it reads");
  });
}

TEST_F(ReadOnly, AUserWhoMayOnlyReadNeedsTheRegionClosed) {
  if (::geteuid() != 0) GTEST_SKIP() << "needs root";
  set(open(), "x", 1);
  ASSERT_EQ(Process::spawn({"chmod", "-R", "a+rX", scratch.path()}).wait(), 0);
  const Steps steps;
  Process reader{[&] {
    drop_privileges();
    const Region region = open_to_read();
    require(get(region, "x") == 1, "it reads");
    steps.reach(1);
    steps.await(2);
    require(fails_with(Errc::unavailable, "right to write", [&] { get(region, "x"); }),
            "it is never shown a stale state");
    steps.reach(3);
    steps.await(4);
    require(get(region, "x") == 2, "it reads again");
  }};
  steps.await(1);
  {
    const Region writer = open();
    set(writer, "x", 2);
    steps.reach(2);
    steps.await(3);
  }
  steps.reach(4);
  EXPECT_EQ(reader.wait(), 0);
}

}  // namespace
}  // namespace shmtx::test
