#pragma once

#include <bitset>
#include <map>
#include <vector>

#include "storage/change.hpp"

namespace shmtx::detail {

/// One space of a damaged region, in memory, and which of its bytes are proved. The others are
/// zeros, so that nothing of a damaged page can reach a copy.
class ProvedSpace {
 public:
  /// Starts as proved zeros, like a space that was never written.
  explicit ProvedSpace(std::uint64_t pages)
      : buffer_(PageBuffer::zeroed(pages * page_bytes)), lost_(pages) {}

  std::uint64_t size() const { return buffer_.size(); }
  std::byte* data() const { return buffer_.data(); }

  /// For a page that has been given no bytes.
  void lose_page(std::uint64_t page) { lost_.at(page) = true; }

  /// Bytes that a checksum has proved, or a table entry that proved data corroborates. They lie
  /// within one page.
  void overwrite(std::uint64_t address, Bytes bytes);

  bool is_proved(std::uint64_t address, std::uint64_t length) const;

 private:
  PageBuffer buffer_;
  std::vector<bool> lost_;
  /// For each lost page, the bytes that logged changes have supplied.
  std::map<std::uint64_t, std::bitset<page_bytes>> supplied_;
};

}  // namespace shmtx::detail
