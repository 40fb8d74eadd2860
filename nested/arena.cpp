#include "nested/arena.hpp"

#include <algorithm>

namespace shmtx::detail {
namespace {

constexpr std::size_t first_block_bytes = 1024;
constexpr std::size_t largest_kept_bytes = 4 << 20;

}  // namespace

std::byte* Arena::allocate(std::size_t size, std::size_t alignment) {
  for (;;) {
    std::size_t next_size = first_block_bytes;
    if (!blocks_.empty()) {
      const Block& block = blocks_.back();
      void* start = block.bytes.get() + used_;
      std::size_t left = block.size - used_;
      if (std::align(alignment, size, start, left) != nullptr) {
        used_ = block.size - left + size;
        return static_cast<std::byte*>(start);
      }
      next_size = std::min(2 * block.size, largest_kept_bytes);
    }
    next_size = std::max(next_size, size + alignment);
    blocks_.push_back({std::make_unique_for_overwrite<std::byte[]>(next_size), next_size});
    used_ = 0;
  }
}

void Arena::clear() {
  used_ = 0;
  if (blocks_.empty()) return;
  if (blocks_.size() > 1) blocks_.erase(blocks_.begin(), blocks_.end() - 1);
  if (blocks_.back().size > largest_kept_bytes) blocks_.clear();
}

}  // namespace shmtx::detail
