#include "admin/salvage/inner_page.hpp"

#include <algorithm>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

constexpr std::size_t references_per_sector = sector_bytes / sizeof(PageRef);

bool is_in_image(const File& image, PageNumber page) {
  return raw(page) >= root_pages && raw(page) < image.size() / page_bytes;
}

/// A true reference to whatever the page now holds. Null if there is no such page.
PageRef reference_to(const File& image, PageNumber page) {
  if (!is_in_image(image, page)) return {};
  std::array<std::byte, page_bytes> contents{};
  image.read(offset_of(page), contents);
  return {page, checksum(contents)};
}

bool is_null_reference(PageRef ref) { return ref == PageRef{}; }

bool is_sound_reference(const File& image, PageRef ref) {
  return !is_null_reference(ref) && reference_to(image, ref.page) == ref;
}

std::span<PageRef> sector_at(InnerPage& page, std::size_t first) {
  return std::span{page}.subspan(first, references_per_sector);
}

/// The ways in which a page may have been damaged, each undone in a copy that is then tested.
class InnerPageRebuilder {
 public:
  InnerPageRebuilder(const File& image, InnerPage& page, std::size_t used, std::uint64_t expected)
      : image_(image), result_(page), found_(page), used_(used), expected_(expected) {
    std::ranges::fill(std::span{found_}.subspan(used), PageRef{});
    for (std::size_t i = 0; i < used; ++i) {
      if (reference_to(image, found_[i].page) != found_[i]) wrong_.push_back(i);
    }
  }

  bool run() { return wrong_checksums() || wrong_page_number() || lost_sector(); }

 private:
  bool accept(const InnerPage& candidate) {
    if (checksum(bytes_of(candidate)) != expected_) return false;
    result_ = candidate;
    return true;
  }

  bool wrong_checksums() {
    InnerPage candidate = found_;
    for (const std::size_t i : wrong_) candidate[i] = reference_to(image_, candidate[i].page);
    return accept(candidate);
  }

  bool wrong_page_number() {
    if (wrong_.size() != 1) return false;
    InnerPage candidate = found_;
    for (std::uint64_t page = root_pages; page < image_.size() / page_bytes; ++page) {
      candidate[wrong_[0]].page = PageNumber{page};
      if (accept(candidate)) return true;
    }
    return false;
  }

  /// Pages that were written together lie in a row, so a sector's neighbours may tell its pages.
  bool lost_sector() {
    for (std::size_t first = 0; first < used_; first += references_per_sector) {
      const std::size_t end = std::min(first + references_per_sector, used_);
      if (first > 0 && in_a_row(first, end, raw(found_[first - 1].page) + 1)) return true;
      if (end < used_ && in_a_row(first, end, raw(found_[end].page) - (end - first))) return true;
    }
    return false;
  }

  bool in_a_row(std::size_t first, std::size_t end, std::uint64_t page) {
    InnerPage candidate = found_;
    for (std::size_t i = first; i < end; ++i) {
      candidate[i] = reference_to(image_, PageNumber{page++});
    }
    return accept(candidate);
  }

  const File& image_;
  InnerPage& result_;
  InnerPage found_;
  std::size_t used_;
  std::uint64_t expected_;
  std::vector<std::size_t> wrong_;
};

/// An older page ends in zeros too, but they seldom start exactly where a sector does.
bool has_blanked_sector(InnerPage& page, std::size_t used) {
  for (std::size_t first = 0; first < used; first += references_per_sector) {
    if (std::ranges::all_of(sector_at(page, first), is_null_reference) &&
        (first == 0 || !is_null_reference(page[first - 1]))) {
      return true;
    }
  }
  return false;
}

}  // namespace

bool rebuild_inner_page(const File& image, InnerPage& page, std::size_t used,
                        std::uint64_t expected) {
  return InnerPageRebuilder{image, page, used, expected}.run();
}

void keep_sound_references(const File& image, InnerPage& page, std::size_t used) {
  const bool blanked = has_blanked_sector(page, used);
  bool impossible = false;
  bool outdated = false;
  bool foreign = false;
  for (std::size_t i = 0; i < page.size(); ++i) {
    if (is_null_reference(page[i])) continue;
    if (is_sound_reference(image, page[i])) {
      foreign |= i >= used;
    } else {
      (is_in_image(image, page[i].page) ? outdated : impossible) = true;
      page[i] = {};
    }
  }
  if (foreign || !(impossible || (blanked && !outdated))) page = {};
}

}  // namespace shmtx::detail
