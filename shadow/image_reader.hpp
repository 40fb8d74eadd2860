#pragma once

#include <vector>

#include <shmtx/detail/function_ref.hpp>

#include "shadow/root.hpp"

namespace shmtx::detail {

/// Reads one root's two spaces, from any number of threads, and verifies all that it reads. The
/// root must have been through `PageImage::adopt`, and nobody may update the image meanwhile.
class ImageReader {
 public:
  ImageReader(const File& image, const Root& root);

  const File& file() const { return image_; }
  Extents extents() const { return {leaves_[0].size(), leaves_[1].size()}; }

  /// Fills whole pages, from the page `first` of the space. Past its extent they are zero.
  void read(Space space, std::uint64_t first, MutableBytes pages) const;

  /// Reads every page, and tells `progress` the fraction that is done.
  void verify(FunctionRef<void(double)> progress) const;

  /// Where an address of a space is in the file, for messages.
  std::uint64_t file_offset(Space space, std::uint64_t address) const;

 private:
  PageRef leaf(Space space, std::uint64_t index) const;

  const File& image_;
  std::array<std::vector<PageRef>, all_spaces.size()> leaves_;
};

}  // namespace shmtx::detail
