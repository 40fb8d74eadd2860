#include "runtime/disk/automatic.hpp"

namespace shmtx::detail {

Strategy Automatic::commit(const Group& group, Deadline deadline) {
  if (!is_bulk(group)) return wal_.commit(group, deadline);
  wal_.bypass(group, deadline);
  return Strategy::shadow_paging;
}

// Counting each move to another page overestimates the pages, and so errs towards the log.
bool Automatic::is_bulk(const Group& group) const {
  const std::size_t size = group.size_bytes();
  if (size < bulk_bytes_) return false;
  const std::size_t most_pages = 2 * size / page_bytes;
  std::size_t pages = 0;
  std::size_t changes = 0;
  std::array<std::uint64_t, all_spaces.size()> last_page{space_bytes, space_bytes};
  for (Bytes list : group.lists) {
    for (Change change{}; !list.empty() && next_change(list, change);) {
      const bool moved =
          std::exchange(last_page[raw(change.space)], change.page()) != change.page();
      if (moved && ++pages > most_pages) return false;
      ++changes;
    }
  }
  // Sorting many small changes into pages takes time, which the log leaves to a checkpoint.
  constexpr std::size_t small_change_bytes = 256;
  return size >= changes * small_change_bytes || size >= 4 * bulk_bytes_;
}

}  // namespace shmtx::detail
