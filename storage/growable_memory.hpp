#pragma once

#include <cstddef>

namespace shmtx::detail {

/// Memory that starts zeroed and never moves, of which only a prefix may be touched.
class GrowableMemory {
 public:
  virtual ~GrowableMemory() = default;

  virtual std::byte* data() const = 0;

  /// Makes at least the first `size` bytes usable, or throws `no_space`.
  virtual void back(std::size_t size) = 0;
};

}  // namespace shmtx::detail
