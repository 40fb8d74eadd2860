#include <set>

#include "support/io_recorder.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class ShadowPaging : public OneRegion {
 protected:
  ShadowPaging() { options.strategy = Strategy::shadow_paging; }

  IoRecorder io;
};

TEST_F(ShadowPaging, WritesElsewhereForcesAndSwapsAlternateRoots) {
  const Region region = open(io.environment());
  set(region, "x", 0);
  std::vector<IoRecorder::Call> last;
  std::set<std::uint64_t> ever_written;
  for (Number i = 1; i <= 200; ++i) {
    const auto calls = io.during([&] { set(region, "x", i); });
    ASSERT_THAT(IoRecorder::order_of(calls),
                ElementsAre("write shmtx.image", "force shmtx.image", "forced write shmtx.image"));
    ever_written.insert(calls[0].pages.begin(), calls[0].pages.end());
    if (!last.empty()) {
      EXPECT_THAT(calls[2].pages, ElementsAre(1 - last[2].pages[0]));
      EXPECT_THAT(calls[0].pages, testing::Each(testing::Not(testing::AnyOfArray(last[0].pages))));
    }
    last = calls;
  }
  EXPECT_LT(ever_written.size(), 100U) << "old pages are reused";
}

TEST_F(ShadowPaging, ACommitCostsTheDepthOfTheTreeNotItsSize) {
  const Region region = open(io.environment());
  set(region, "x", 0);
  std::vector<std::size_t> pages_written;
  for (const std::size_t mebibytes : {0U, 2U, 16U}) {
    create_many<Blob<1 << 16>>(region, mebibytes * 16);
    const auto change = [&] { region.atomically([](Transaction& tx) { ++at(tx, "x"); }); };
    pages_written.push_back(io.during(change).at(0).pages.size());
  }
  EXPECT_THAT(pages_written, ElementsAre(2, 3, 3));
}

TEST_F(ShadowPaging, ARootWhosePagesWereReusedIsNoFallback) {
  std::uint64_t newest_root = 0;
  std::vector<std::uint64_t> older_roots_pages;
  {
    const Region region = open(io.environment());
    older_roots_pages = io.during([&] { set(region, "x", 1); }).at(0).pages;
    newest_root = io.during([&] { set(region, "x", 2); }).at(2).pages.at(0);
    std::filesystem::copy(path(), scratch / "crashed");
  }
  const std::filesystem::path image = scratch / "crashed" / "shmtx.image";
  flip_byte(image, newest_root * detail::page_bytes + 100);
  std::filesystem::copy(scratch / "crashed", scratch / "intact pages");
  const Region fallen_back = Region::open(scratch / "intact pages", options);
  EXPECT_EQ(get(fallen_back, "x"), 1);
  EXPECT_THAT(fallen_back.stats().dropped_tail, testing::HasSubstr("root block"));

  // As the next group would have done.
  std::string contents = read_file(image);
  contents.replace(older_roots_pages.back() * detail::page_bytes, 8, "new data");
  write_file(image, contents);
  EXPECT_ERROR(corrupt, "shmtx.image' is damaged at offset",
               Region::open(scratch / "crashed", options));
}

}  // namespace
}  // namespace shmtx::test
