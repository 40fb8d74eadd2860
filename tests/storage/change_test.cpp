#include "storage/change.hpp"
#include "base/fail.hpp"
#include "support/property.hpp"

namespace shmtx::test {
namespace {

using detail::Bytes;
using detail::bytes_of;
using detail::Change;
using detail::ChangeWriter;
using detail::is_well_formed;
using detail::next_change;
using detail::page_bytes;
using detail::printable;
using detail::Space;

TEST(Changes, ADifferenceTurnsTheOldBytesIntoTheNew) {
  check_property(200, [] {
    const auto address = *between<std::size_t>(0, 5000);
    const std::vector<std::byte> before(*between<std::size_t>(1, 10000), std::byte{7});
    std::vector<std::byte> after = before;
    const auto edits =
        *rc::gen::container<std::vector<std::size_t>>(between<std::size_t>(0, after.size()));
    for (const std::size_t at : edits) after[at] = std::byte{9};

    ChangeWriter writer;
    writer.add_difference(Space::data, address, before, after);
    RC_ASSERT(writer.bytes().size() <= edits.size() * 24);
    std::vector<std::byte> patched = before;
    Bytes list = writer.bytes();
    for (Change change{}; !list.empty();) {
      RC_ASSERT(next_change(list, change));
      std::memcpy(&patched.at(change.address - address), change.bytes.data(), change.bytes.size());
    }
    RC_ASSERT(std::memcmp(patched.data(), after.data(), after.size()) == 0);
  });
}

TEST(Changes, AListThatIsCutShortOrCrossesAPageIsMalformed) {
  ChangeWriter writer;
  writer.add(Space::table, page_bytes - 8, bytes_of(std::uint64_t{1}));
  std::vector<std::byte> list{writer.bytes().begin(), writer.bytes().end()};
  EXPECT_TRUE(is_well_formed(list));
  for (std::size_t size = 1; size < list.size(); ++size)
    EXPECT_FALSE(is_well_formed(Bytes{list}.first(size)));
  list[0] |= std::byte{1};
  EXPECT_FALSE(is_well_formed(list));
}

}  // namespace
}  // namespace shmtx::test
