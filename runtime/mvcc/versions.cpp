#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {

Version* walk_versions(const Memory& memory, ObjectIndex index, Timestamp snapshot) {
  const std::atomic<std::uint64_t>& unlinks = unlink_counter(memory.header(), index);
  for (;;) {
    const std::uint64_t before = unlinks.load(std::memory_order_acquire);
    for (BlockRef ref = memory.entry(index).newest.get();;) {
      if (ref == BlockRef::null) return nullptr;
      Version* version = &memory.version(ref);
      const Glimpse seen = glimpse(version);
      if (unlinks.load(std::memory_order_acquire) != before) break;
      if (seen.timestamp <= snapshot) return seen.type != 0 ? version : nullptr;
      ref = seen.older;
    }
  }
}

}  // namespace shmtx::detail
