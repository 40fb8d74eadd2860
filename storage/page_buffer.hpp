#pragma once

#include <memory>

#include "base/bytes.hpp"

namespace shmtx::detail {

/// Page-aligned memory.
class PageBuffer {
 public:
  PageBuffer() = default;

  /// On the heap. Its contents start undefined.
  explicit PageBuffer(std::size_t size);
  static PageBuffer zeroed(std::size_t size);

  /// Zeroed, and fit for a file that was opened with `Caching::direct`. The heap is not: a `fork`
  /// by another thread could give a page that is under transfer to the child alone.
  static PageBuffer for_direct_io(std::size_t size);

  std::byte* data() const { return data_.get(); }
  std::size_t size() const { return size_; }
  MutableBytes bytes() const { return {data_.get(), size_}; }

 private:
  struct Free {
    std::size_t mapped_bytes;  ///< 0 for the heap.
    void operator()(std::byte* data) const;
  };

  std::unique_ptr<std::byte, Free> data_{nullptr, Free{0}};
  std::size_t size_ = 0;
};

}  // namespace shmtx::detail
