#include "shadow/image_reader.hpp"

#include "shadow/page_tree.hpp"

namespace shmtx::detail {

ImageReader::ImageReader(const File& image, const Root& root) : image_(image) {
  for (const Space space : all_spaces) {
    const Tree& tree = root.trees[raw(space)];
    std::vector<PageRef>& leaves = leaves_[raw(space)];
    leaves.resize(tree.extent);
    walk_tree(image, tree, [&](PageRef ref, std::uint64_t height, std::uint64_t index) {
      if (height == 0) leaves.at(index) = ref;
    });
  }
}

PageRef ImageReader::leaf(Space space, std::uint64_t index) const {
  const std::vector<PageRef>& leaves = leaves_[raw(space)];
  return index < leaves.size() ? leaves[index] : PageRef{};
}

void ImageReader::read(Space space, std::uint64_t first, MutableBytes pages) const {
  while (!pages.empty()) {
    const PageNumber start = leaf(space, first).page;
    std::size_t count = 1;
    if (start == PageNumber::none) {
      std::memset(pages.data(), 0, page_bytes);
    } else {
      while (count * page_bytes < pages.size() &&
             raw(leaf(space, first + count).page) == raw(start) + count) {
        ++count;
      }
      Bytes run =
          pages.first(image_.read_stored(offset_of(start), pages.first(count * page_bytes)));
      for (std::size_t i = 0; i < count; ++i) {
        verify_page(image_, leaf(space, first + i), run);
        run = run.subspan(page_bytes);
      }
    }
    first += count;
    pages = pages.subspan(count * page_bytes);
  }
}

void ImageReader::verify(FunctionRef<void(double)> progress) const {
  constexpr std::uint64_t batch_pages = 256;
  const PageBuffer pages{batch_pages * page_bytes};
  const auto total = static_cast<double>(extents()[0] + extents()[1]);
  double done = 0;
  for (const Space space : all_spaces) {
    for (std::uint64_t first = 0; first < extents()[raw(space)]; first += batch_pages) {
      read(space, first, pages.bytes());
      progress(std::min((done += batch_pages) / total, 1.0));
    }
  }
}

std::uint64_t ImageReader::file_offset(Space space, std::uint64_t address) const {
  return offset_of(leaf(space, address / page_bytes).page) + address % page_bytes;
}

}  // namespace shmtx::detail
