#include "runtime/memory/journal.hpp"

#include "runtime/memory/cell.hpp"

namespace shmtx::detail {

void Journal::undo(std::byte* header) const noexcept {
  for (std::size_t i = count.load(std::memory_order_acquire); i-- > 0;) {
    const auto [offset, value] = records[i];
    std::byte* cell = header + (offset & ~std::uint64_t{1});
    if ((offset & 1) != 0) {
      reinterpret_cast<Cell<std::uint32_t>*>(cell)->plain_store(static_cast<std::uint32_t>(value));
    } else {
      reinterpret_cast<Cell<std::uint64_t>*>(cell)->plain_store(value);
    }
  }
}

}  // namespace shmtx::detail
