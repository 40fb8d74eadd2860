// Pages of an image that its root no longer leads to. They are the free pages, which keep older
// versions of pages in use until they are reused, and the pages that damage has cut off.
#pragma once

#include <vector>

#include "admin/salvage/inner_page.hpp"

namespace shmtx::detail {

class SparePages {
 public:
  struct Page {
    PageRef ref;
    InnerPage contents;  ///< Any page can be viewed as references, though few hold them.
  };

  /// Reads the whole image, and keeps the spare pages in memory.
  SparePages(const File& image, const Root& root);

  /// In the order of their page numbers.
  const std::vector<Page>& all() const { return pages_; }

  /// Null unless this is a sound reference to a spare page.
  const Page* find(PageRef ref) const;

  /// Whether the reference names a page, spare or not, that has exactly its checksum.
  bool is_sound(PageRef ref) const;

  /// Puts right a page with one wrong sector that an older version still has. Succeeds only if the
  /// result has the `expected` checksum, which proves it; otherwise the page is as it was.
  bool supply_sector(MutableBytes page, std::uint64_t expected) const;

 private:
  void mark_reached(const File& image, PageRef ref, std::uint64_t height,
                    std::vector<bool>& reached) const;

  std::vector<std::uint64_t> checksums_;  ///< Of every page, by its number.
  std::vector<Page> pages_;
};

}  // namespace shmtx::detail
