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

}  // namespace
}  // namespace shmtx::test
