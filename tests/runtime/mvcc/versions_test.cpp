#include "runtime/mvcc/garbage.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Versions);

TEST_P(Versions, ReadsAreNotCopiesAndOldVersionsAreFreed) {
  const Region region = open();
  const auto ref = create_many<Blob<1000>>(region, 1)[0];
  const auto address = [&] {
    return region.read([&](const View& view) { return &view.read(ref); });
  };
  EXPECT_EQ(address(), region.atomically([&](Transaction& tx) { return &tx.read(ref); }));

  const std::uint64_t before = region.stats().memory_used_bytes;
  for (int i = 0; i < 5000; ++i) {
    region.atomically(deferred, [&](Transaction& tx) { ++tx.write(ref)[0]; });
  }
  tidy(region);
  EXPECT_LE(region.stats().memory_used_bytes, before);
}

TEST_P(Versions, ASnapshotStaysPutWhileOthersCommit) {
  const Region region = open();
  set(region, "x", 1);
  region.read([&](const View& view) {
    const Number& held = view.read(*view.find<Number>("x"));
    std::thread{[&] {
      for (Number i = 2; i < 300; ++i) set(region, "x", i, deferred);
      region.atomically([](Transaction& tx) { tx.destroy(tx.root<Number>("x")); });
      set(region, "later", 1);
      tidy(region);
    }}.join();
    EXPECT_EQ(held, 1);
    EXPECT_EQ(get(view, "x"), 1);
    EXPECT_EQ(get(view, "later"), 0);
  });
  tidy(region);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_F(OneRegion, VersionsThatManyLanesReplacedAreAllFreed) {
  const Region region = open({.background_threads = false});
  const auto refs = create_many<Blob<500>>(region, 200);
  // Each open transaction keeps a slot and a snapshot, so the commits move on to another lane.
  std::vector<Transaction> open_ones;
  for (int round = 0; round < 12; ++round) {
    for (const auto ref : refs) {
      region.atomically(deferred, [&](Transaction& tx) {
        ++tx.write(ref)[0];
        ++tx.write(refs[0])[1];
      });
    }
    ASSERT_THAT(audit(region), IsEmpty());
    open_ones.push_back(region.begin());
  }
  for (std::size_t i = 0; i < open_ones.size(); ++i)
    EXPECT_EQ(static_cast<std::size_t>(open_ones[i].read(refs[100])[0]), i + 1);
  open_ones.clear();
  tidy(region);
  EXPECT_THAT(audit(region), IsEmpty());
  EXPECT_FALSE(detail::has_garbage(detail::Handles::engine(region).header()));
  const detail::Memory& memory = detail::Handles::engine(region).memory();
  for (std::uint32_t i = 1; i < memory.header().table.top.get(); ++i) {
    const detail::BlockRef newest = memory.entry(detail::ObjectIndex{i}).newest.get();
    EXPECT_EQ(memory.version(newest).older.get(), detail::BlockRef::null) << i;
  }
}

}  // namespace
}  // namespace shmtx::test
