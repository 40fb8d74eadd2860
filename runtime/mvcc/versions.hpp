// Finding the version that a snapshot sees, without the latch.
//
// That version cannot be freed, since the snapshot is published. The newer ones in front of it can,
// even while we look at them. So each look is checked against `Header::unlinks`: a version leaves
// its chain, then the counter rises, and only then may its memory be reused.
#pragma once

#include "base/assert.hpp"
#include "runtime/memory/memory.hpp"

namespace shmtx::detail {

inline std::atomic<std::uint64_t>& unlink_counter(Header& header, ObjectIndex index) {
  return header.unlinks[raw(index) % header.unlinks.size()];
}

inline bool is_in_table(const Header& header, ObjectIndex index) {
  return index != ObjectIndex::null && raw(index) < header.table.top.get();
}

/// A copy of a version's header, taken without the latch. It can be trusted only if the unlink
/// counter has not changed meanwhile.
struct Glimpse {
  Timestamp timestamp;
  BlockRef older;
  std::uint64_t type;
};

/// May race with the reuse of the memory, by design; the caller throws such a result away. The
/// loads are acquires so that the caller's check comes after them.
#if __has_cpp_attribute(clang::disable_sanitizer_instrumentation)
[[clang::disable_sanitizer_instrumentation]]
#else
[[gnu::no_sanitize("thread")]]
#endif
inline Glimpse glimpse(const Version* version) {
  using Word64 [[gnu::may_alias]] = std::uint64_t;
  using Word32 [[gnu::may_alias]] = std::uint32_t;
  return {
      Timestamp{
          __atomic_load_n(reinterpret_cast<const Word64*>(&version->timestamp), __ATOMIC_ACQUIRE)},
      BlockRef{__atomic_load_n(reinterpret_cast<const Word32*>(&version->older), __ATOMIC_ACQUIRE)},
      __atomic_load_n(reinterpret_cast<const Word64*>(&version->type), __ATOMIC_ACQUIRE)};
}

/// The slow path of `version_at`: follows the chain from the newest version, and starts again
/// whenever the unlink counter changes.
Version* walk_versions(const Memory& memory, ObjectIndex index, Timestamp snapshot);

/// Null if the entry, which must be in the table, had no object at `snapshot`.
inline Version* version_at(const Memory& memory, ObjectIndex index, Timestamp snapshot) {
  SHMTX_ASSERT(is_in_table(memory.header(), index));
  const std::atomic<std::uint64_t>& unlinks = unlink_counter(memory.header(), index);
  const std::uint64_t before = unlinks.load(std::memory_order_acquire);
  if (const BlockRef ref = memory.entry(index).newest.get(); ref != BlockRef::null) [[likely]] {
    Version* newest = &memory.version(ref);
    __builtin_prefetch(newest + 1);
    const Glimpse seen = glimpse(newest);
    if (unlinks.load(std::memory_order_acquire) == before && seen.timestamp <= snapshot &&
        seen.type != 0) [[likely]] {
      return newest;
    }
  }
  return walk_versions(memory, index, snapshot);
}

inline Version* version_at(const Memory& memory, ObjectId id, Timestamp snapshot) {
  Version* version = version_at(memory, index_of(id), snapshot);
  return version != nullptr && version->generation == generation_of(id) ? version : nullptr;
}

/// Null if the object does not exist now. Needs the latch.
inline Version* newest_version(const Memory& memory, ObjectId id) {
  const BlockRef ref = memory.entry(index_of(id)).newest.get();
  if (ref == BlockRef::null) return nullptr;
  Version& version = memory.version(ref);
  return version.type.is_object() && version.generation == generation_of(id) ? &version : nullptr;
}

}  // namespace shmtx::detail
