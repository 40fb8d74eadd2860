#include "admin/salvage/mend.hpp"

#include <algorithm>

#include "base/checksum.hpp"
#include "shadow/page_tree.hpp"

namespace shmtx::detail {

std::optional<std::size_t> mend_one_byte(MutableBytes page, std::uint64_t expected) {
  for (std::size_t at = 0; at < page.size(); ++at) {
    const std::byte found = page[at];
    for (unsigned flips = 1; flips <= 0xff; ++flips) {
      page[at] = found ^ static_cast<std::byte>(flips);
      if (checksum(page) == expected) return at;
    }
    page[at] = found;
  }
  return std::nullopt;
}

bool mend_blank_sector(MutableBytes page, std::uint64_t expected) {
  for (std::size_t at = 0; at < page.size(); at += sector_bytes) {
    std::array<std::byte, sector_bytes> other{};
    const MutableBytes sector = page.subspan(at, sector_bytes);
    std::ranges::swap_ranges(sector, other);
    if (checksum(page) == expected) return true;
    std::ranges::swap_ranges(sector, other);
  }
  return false;
}

std::vector<std::uint64_t> mend_pages(File& image, const Root& root) {
  std::vector<std::uint64_t> mended;
  const PageBuffer buffer{page_bytes};
  for (const Tree& tree : root.trees) {
    walk_tree(image, tree,
              [&](PageRef ref, std::uint64_t /*height*/, std::uint64_t /*first_leaf*/) {
                const MutableBytes page =
                    buffer.bytes().first(image.read(offset_of(ref.page), buffer.bytes()));
                const bool damaged = page.size() == page_bytes && checksum(page) != ref.checksum;
                if (const auto at = damaged ? mend_one_byte(page, ref.checksum) : std::nullopt) {
                  image.write(offset_of(ref.page), page, WriteMode::cached);
                  mended.push_back(offset_of(ref.page) + *at);
                }
                verify_page(image, ref, page);
              });
  }
  return mended;
}

}  // namespace shmtx::detail
