#include "admin/salvage/spare_pages.hpp"

#include <algorithm>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

InnerPage read_as_references(const File& image, PageNumber page) {
  InnerPage contents{};
  image.read(offset_of(page), std::as_writable_bytes(std::span{contents}));
  return contents;
}

}  // namespace

SparePages::SparePages(const File& image, const Root& root)
    : checksums_(image.size() / page_bytes) {
  for (std::uint64_t page = root_pages; page < checksums_.size(); ++page) {
    const InnerPage contents = read_as_references(image, PageNumber{page});
    checksums_[page] = checksum(bytes_of(contents));
  }
  std::vector<bool> reached(checksums_.size());
  for (const Tree& tree : root.trees) mark_reached(image, tree.top, tree.height, reached);
  for (std::uint64_t page = root_pages; page < checksums_.size(); ++page) {
    if (reached[page]) continue;
    const InnerPage contents = read_as_references(image, PageNumber{page});
    if (contents != InnerPage{}) pages_.push_back({{PageNumber{page}, checksums_[page]}, contents});
  }
}

void SparePages::mark_reached(const File& image, PageRef ref, std::uint64_t height,
                              std::vector<bool>& reached) const {
  if (raw(ref.page) < root_pages || raw(ref.page) >= reached.size() || reached[raw(ref.page)]) {
    return;
  }
  reached[raw(ref.page)] = true;
  if (height == 0) return;
  for (const PageRef child : read_as_references(image, ref.page)) {
    if (is_sound(ref) || is_sound(child)) mark_reached(image, child, height - 1, reached);
  }
}

const SparePages::Page* SparePages::find(PageRef ref) const {
  const auto found = std::ranges::lower_bound(pages_, ref.page, {},
                                              [](const Page& page) { return page.ref.page; });
  return found != pages_.end() && found->ref == ref ? &*found : nullptr;
}

bool SparePages::is_sound(PageRef ref) const {
  return raw(ref.page) >= root_pages && raw(ref.page) < checksums_.size() &&
         checksums_[raw(ref.page)] == ref.checksum;
}

bool SparePages::supply_sector(MutableBytes page, std::uint64_t expected) const {
  for (std::size_t at = 0; at < page_bytes; at += sector_bytes) {
    const MutableBytes sector = page.subspan(at, sector_bytes);
    std::array<std::byte, sector_bytes> found;
    std::ranges::copy(sector, found.begin());
    for (const Page& spare : pages_) {
      std::memcpy(sector.data(), bytes_of(spare.contents).data() + at, sector_bytes);
      if (checksum(page) == expected) return true;
    }
    std::ranges::copy(found, sector.begin());
  }
  return false;
}

}  // namespace shmtx::detail
