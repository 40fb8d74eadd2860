#include "runtime/memory/huge_pages.hpp"

#include <fstream>

#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

std::uint64_t kibibytes_in_huge_shared_pages() {
  std::ifstream file{"/proc/self/smaps_rollup"};
  std::uint64_t total = 0;
  for (std::string word; file >> word && word != "ShmemPmdMapped:";) {
  }
  file >> total;
  return total;
}

TEST_F(OneRegion, MemoryMovesIntoHugePagesWhileItIsWrittenAndKeepsItsContents) {
  const Region region = open();
  const detail::Mapping& mapping = detail::Handles::engine(region).memory().mapping();
  const auto refs = create_many(region, 100, Blob<100'000>{});
  unsigned char turns = 0;
  await([&] {
    ++turns;
    region.atomically(deferred, [&](Transaction& tx) {
      for (const auto ref : refs) ++tx.write(ref).back();
    });
    return !detail::has_pages_to_collapse(mapping);
  });
  const auto require_contents = [&](const View& view) {
    for (const auto ref : refs) ASSERT_EQ(static_cast<unsigned char>(view.read(ref).back()), turns);
  };
  region.read(require_contents);
  if (kibibytes_in_huge_shared_pages() > 0) return;

  // Then it must be that the kernel has none to give, or found the pages too busy.
  mapping.header().collapsed_bytes[detail::raw(detail::Area::heap)] = 0;
  while (detail::has_pages_to_collapse(mapping)) detail::collapse_some_pages(mapping);
  region.read(require_contents);
  if (kibibytes_in_huge_shared_pages() == 0) GTEST_SKIP() << "the kernel gave no huge page";
}

}  // namespace
}  // namespace shmtx::test
