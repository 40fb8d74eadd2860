#include "log/list_format.hpp"

#include <algorithm>

#include "base/checksum.hpp"
#include "shadow/page_image.hpp"

namespace shmtx::detail {
namespace {

struct ListHeader {
  static constexpr std::uint64_t expected_magic = magic_number("SHMTXINT");

  std::uint64_t magic = expected_magic;
  std::uint32_t version = format_version;
  std::uint32_t unused = 0;
  std::uint64_t identity = 0;
  std::uint64_t page_count = 0;  ///< 0 once discarded.
  std::uint64_t root_sequence = 0;
  std::uint64_t root_checksum = 0;
  std::uint64_t body_checksum = 0;
  std::uint64_t checksum = 0;
};
static_assert(sizeof(ListHeader) == 64);

void store_list_header(std::byte* page, ListHeader header) {
  header.checksum = own_checksum(header);
  std::memset(page, 0, page_bytes);
  store(page, header);
}

std::size_t targets_bytes(std::size_t count) {
  return round_up(count * sizeof(PageNumber), page_bytes);
}

}  // namespace

PageList::PageList() : buffer_(PageBuffer::for_direct_io(16 * page_bytes)), size_(page_bytes) {}

std::byte* PageList::extend(std::size_t size) {
  if (size_ + size > buffer_.size()) {
    PageBuffer larger = PageBuffer::for_direct_io(2 * (size_ + size));
    std::memcpy(larger.data(), buffer_.data(), size_);
    buffer_ = std::move(larger);
  }
  size_ += size;
  return buffer_.data() + size_ - size;
}

void PageList::add(PageNumber page, Bytes contents) {
  std::byte* copy = extend(page_bytes);
  std::memcpy(copy, contents.data(), contents.size());
  std::memset(copy + contents.size(), 0, page_bytes - contents.size());
  targets_.push_back(page);
}

void PageList::decide(const Root& root) {
  add(PageNumber{root.offset() / page_bytes}, bytes_of(root));
  const std::size_t size = targets_bytes(targets_.size());
  std::byte* targets = extend(size);
  std::memset(targets, 0, size);
  std::memcpy(targets, targets_.data(), targets_.size() * sizeof(PageNumber));
  store_list_header(buffer_.data(), {.identity = root.identity,
                                     .page_count = targets_.size(),
                                     .root_sequence = root.sequence,
                                     .root_checksum = root.checksum,
                                     .body_checksum = checksum(bytes().subspan(page_bytes))});
}

void PageList::apply(File& image) const {
  PageWrites writes;
  for (std::size_t i = 0; i < targets_.size(); ++i) {
    writes.add(targets_[i], buffer_.data() + (i + 1) * page_bytes);
  }
  writes.submit(image);
  image.force();
}

PageList::Found PageList::read(const File& file, const Root& root) {
  const std::uint64_t file_size = file.size();
  const PageBuffer first = PageBuffer::for_direct_io(page_bytes);
  if (file_size >= page_bytes) file.read_stored(0, first.bytes());
  const auto header = load<ListHeader>(first.data());
  if (header.magic != ListHeader::expected_magic || header.checksum != own_checksum(header)) {
    fail_corrupt(file.path(), 0, "the intention list's header is not whole");
  }
  if (header.version > format_version) fail_newer_format(file.path(), header.version);
  if (header.identity != root.identity) {
    fail_corrupt(file.path(), 0, "this is another region's intention list");
  }

  // The root goes out with the pages, so it may have landed without them.
  const bool ahead = header.root_sequence > root.sequence;
  if (header.page_count == 0 || (!ahead && header.root_checksum != root.checksum)) return {};

  const std::uint64_t count = std::min(header.page_count, file_size / page_bytes);
  const std::uint64_t targets_offset = (count + 1) * page_bytes;
  const std::uint64_t size = targets_offset + targets_bytes(count);
  if (size <= file_size) {
    PageList list;
    list.buffer_ = PageBuffer::for_direct_io(size);
    list.size_ = file.read_stored(0, list.buffer_.bytes());
    if (list.size_ == size && checksum(list.bytes().subspan(page_bytes)) == header.body_checksum) {
      list.targets_.resize(count);
      std::memcpy(list.targets_.data(), &list.bytes()[targets_offset], count * sizeof(PageNumber));
      if (raw(std::ranges::max(list.targets_)) >= 2 * space_bytes / page_bytes) {
        fail_corrupt(file.path(), targets_offset, "a page is listed for an impossible place");
      }
      return {std::move(list), {}};
    }
  }
  if (!ahead) return {};
  return {std::nullopt, fmt::format("the commits after {}, an incomplete list at offset 0 of {}",
                                    raw(root.position), quote_path(file.path()))};
}

void PageList::discard(File& file, std::uint64_t identity) {
  const PageBuffer page = PageBuffer::for_direct_io(page_bytes);
  store_list_header(page.data(), {.identity = identity});
  file.write(0, page.bytes(), WriteMode::cached);
}

}  // namespace shmtx::detail
