#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace shmtx::detail {

/// Memory for private copies. Nothing moves or is freed until `clear`.
class Arena {
 public:
  std::byte* allocate(std::size_t size, std::size_t alignment);

  /// Keeps one block of moderate size, so that small transactions stop allocating.
  void clear();

 private:
  struct Block {
    std::unique_ptr<std::byte[]> bytes;
    std::size_t size;
  };

  std::vector<Block> blocks_;
  std::size_t used_ = 0;  ///< Of the last block.
};

}  // namespace shmtx::detail
