#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace shmtx::detail {

/// The undo log of the latch's holder: the old values of the cells that it has changed in its
/// current step. It lies in shared memory, so that a survivor can apply it.
struct Journal {
  struct Record {
    std::uint64_t offset;  ///< From the header. The lowest bit is set for a cell of four bytes.
    std::uint64_t value;
  };

  /// Puts the old values back, newest first, and leaves the records. So a process may die in the
  /// middle of this too.
  void undo(std::byte* header) const noexcept;

  std::atomic<std::uint64_t> count;
  std::array<Record, 255> records;
};

}  // namespace shmtx::detail
