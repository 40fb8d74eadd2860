// The bytes of the intention list's file: a header page, the new pages, then where each one goes.
#pragma once

#include <string>
#include <vector>

#include "shadow/root.hpp"

namespace shmtx::detail {

/// The pages that one group changes in place, root included.
class PageList {
 public:
  /// An empty list, to `add` to.
  PageList();

  void add(PageNumber page, Bytes contents);

  /// Adds the root, and then the header with the checksum of the whole list. That checksum is the
  /// decision to commit: recovery applies a list only if it matches.
  void decide(const Root& root);

  /// The whole of a complete list, as it stands in the file.
  Bytes bytes() const { return buffer_.bytes().first(size_); }

  /// Writes a complete list's pages over the originals, and forces them.
  void apply(File& image) const;

  struct Found;

  /// Looks for a list that may not yet have been applied to an image whose newest root is `root`.
  /// Throws `corrupt` if the file's header is damaged or another region's.
  static Found read(const File& file, const Root& root);

  /// Writes a header that announces no list, without forcing it.
  static void discard(File& file, std::uint64_t identity);

 private:
  std::byte* extend(std::size_t size);

  PageBuffer buffer_;
  std::size_t size_ = 0;
  std::vector<PageNumber> targets_;
};

struct PageList::Found {
  std::optional<PageList> list;
  std::string dropped;  ///< Describes a list that was begun and is not complete.
};

}  // namespace shmtx::detail
