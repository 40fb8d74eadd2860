#include <random>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Strategies);

/// Objects of three sizes that are overwritten, created and destroyed at random.
class Population {
 public:
  void churn(const Region& region, int commits) {
    for (int i = 0; i < commits; ++i) {
      region.atomically(i % 8 == 0 ? TransactionOptions{} : deferred, [&](Transaction& tx) {
        for (int k = 0; k < 30; ++k) change(tx, tiny_, 12000);
        for (int k = 0; k < 8; ++k) change(tx, medium_, 2000);
        change(tx, large_, 40);
      });
      peak_bytes_ =
          std::max(peak_bytes_, tiny_.size() * 33 + medium_.size() * 1057 + large_.size() * 33032);
    }
  }

  /// Counting 32 more for each object.
  std::size_t peak_bytes() const { return peak_bytes_; }

  std::vector<std::string> contents(const View& view) const {
    std::vector<std::string> all;
    const auto add = [&](const auto& refs) {
      for (const auto ref : refs) all.emplace_back(view.read(ref).begin(), view.read(ref).end());
    };
    add(tiny_);
    add(medium_);
    add(large_);
    return all;
  }

 private:
  template <class T>
  void change(Transaction& tx, std::vector<Ref<T>>& refs, std::size_t most) {
    if (refs.size() < most) refs.push_back(tx.create<T>());
    Ref<T>& chosen = refs[random_() % refs.size()];
    if (random_() % 2 == 0) tx.destroy(std::exchange(chosen, tx.create<T>()));
    tx.write(chosen)[random_() % sizeof(T)] = static_cast<unsigned char>(random_());
  }

  std::mt19937 random_{7};
  std::vector<Ref<Blob<1>>> tiny_;
  std::vector<Ref<Blob<1025>>> medium_;
  std::vector<Ref<Blob<33000>>> large_;
  std::size_t peak_bytes_ = 0;
};

TEST_P(Strategies, LeaveTheSameObjectsAsEachOther) {
  const auto outcome = [&](const std::string& name, Strategy strategy) {
    Population population;
    const auto reopen = [&] {
      return detail::open_region(
          scratch / name, scratch.options(strategy),
          {.tuning = {.log_limit_bytes = 256 << 10, .bulk_bytes = 128 << 10}});
    };
    population.churn(reopen(), 30);
    population.churn(reopen(), 30);
    return reopen().read([&](const View& view) { return population.contents(view); });
  };
  const auto other = static_cast<Strategy>((static_cast<int>(GetParam()) + 1) % 4);
  EXPECT_TRUE(outcome("one", GetParam()) == outcome("other", other));
}

TEST_P(Strategies, FilesStopGrowingUnderSteadyChurn) {
  if (sanitized) GTEST_SKIP() << "slow, and the same code as the test above";
  const Region region = open();
  const auto image_bytes = [&] { return std::filesystem::file_size(path() / "shmtx.image"); };
  Population population;
  population.churn(region, 500);
  const std::uint64_t settled = image_bytes();
  population.churn(region, 500);
  EXPECT_LE(image_bytes(), settled + settled / 50);
  EXPECT_LE(image_bytes(), population.peak_bytes() * 5 / 2 + (1 << 20));
  EXPECT_LE(region.stats().disk_bytes - image_bytes(), (64U + 16U) << 20);
}

TEST_P(Strategies, CountCommitsGroupsForcesAndBytes) {
  options.flush_interval = 1h;
  const Region region = open({.background_threads = false});
  const Stats before = region.stats();
  set(region, "x", 1);
  for (Number i = 0; i < 4; ++i) set(region, "x", i, deferred);
  region.flush();
  region.flush();
  get(region, "x");

  const Stats stats = region.stats();
  const bool logs = GetParam() == Strategy::wal || GetParam() == Strategy::automatic;
  EXPECT_EQ(stats.strategy, GetParam());
  EXPECT_EQ(stats.commits, 5U);
  EXPECT_EQ(stats.flushes, 2U);
  EXPECT_EQ(logs                                     ? stats.wal_flushes
            : GetParam() == Strategy::intention_list ? stats.intention_list_flushes
                                                     : stats.shadow_paging_flushes,
            2U);
  EXPECT_EQ(stats.forces - before.forces, logs ? 2U : 4U);
  EXPECT_GE(stats.written_bytes - before.written_bytes, 2 * 4096U);
}

TEST_P(Strategies, ACrashedRegionConvertsToEachOther) {
  Number expected = 0;
  for (const Strategy next :
       {Strategy::wal, Strategy::intention_list, Strategy::shadow_paging, Strategy::automatic}) {
    options.strategy = GetParam();
    crash_after(
        [](const Region& region) { region.atomically([](Transaction& tx) { ++at(tx, "x"); }); });
    options.strategy = next;
    EXPECT_EQ(get(open(), "x"), ++expected);
    options.strategy.reset();
    EXPECT_EQ(open().stats().strategy, next);
  }
}

}  // namespace
}  // namespace shmtx::test
