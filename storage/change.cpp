#include "storage/change.hpp"

#include <algorithm>

namespace shmtx::detail {
namespace {

// A change is a 64-bit header and then its bytes.
constexpr std::size_t change_header_bytes = 8;
constexpr unsigned length_shift = 50;
constexpr unsigned space_shift = 63;
constexpr std::uint64_t address_mask = (std::uint64_t{1} << length_shift) - 1;
constexpr std::uint64_t length_mask = (std::uint64_t{1} << (space_shift - length_shift)) - 1;

}  // namespace

void ChangeWriter::add(Space space, std::uint64_t address, Bytes bytes) {
  const std::size_t most = bytes.size() + (bytes.size() / page_bytes + 2) * change_header_bytes;
  if (buffer_.size() < size_ + most) buffer_.resize(std::max(size_ + most, size_ + size_ / 2));
  while (!bytes.empty()) {
    const std::size_t length = std::min(bytes.size(), page_bytes - address % page_bytes);
    store(&buffer_[size_],
          address | length << length_shift | std::uint64_t{raw(space)} << space_shift);
    std::memcpy(&buffer_[size_ + change_header_bytes], bytes.data(), length);
    size_ += change_header_bytes + length;
    address += length;
    bytes = bytes.subspan(length);
  }
}

void ChangeWriter::add_difference(Space space, std::uint64_t address, Bytes before, Bytes after) {
  for_each_difference(before, after, [&](std::size_t offset, std::size_t length) {
    add(space, address + offset, after.subspan(offset, length));
  });
}

void ChangeWriter::clear() {
  constexpr std::size_t kept_bytes = 4 << 20;
  size_ = 0;
  if (buffer_.size() > kept_bytes) buffer_ = std::vector<std::byte>{};
}

Change decode_change(const std::byte* encoded) {
  const auto header = load<std::uint64_t>(encoded);
  return {.space = static_cast<Space>(header >> space_shift),
          .address = header & address_mask,
          .bytes = {encoded + change_header_bytes, header >> length_shift & length_mask}};
}

bool next_change(Bytes& list, Change& change) {
  if (list.size() < change_header_bytes) return false;
  const std::size_t length = load<std::uint64_t>(list.data()) >> length_shift & length_mask;
  if (length == 0 || length > list.size() - change_header_bytes) return false;
  change = decode_change(list.data());
  list = list.subspan(change_header_bytes + length);
  return change.address < space_bytes && change.address % page_bytes + length <= page_bytes;
}

bool is_well_formed(Bytes list) {
  for (Change change{}; !list.empty();) {
    if (!next_change(list, change)) return false;
  }
  return true;
}

}  // namespace shmtx::detail
