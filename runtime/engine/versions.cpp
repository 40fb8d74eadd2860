#include "runtime/engine/versions.hpp"

namespace shmtx::detail {
namespace {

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

}  // namespace

Version* version_at(const Memory& memory, ObjectIndex index, Timestamp snapshot) {
  const std::atomic<std::uint64_t>& unlinks = unlink_counter(memory.header(), index);
  for (;;) {
    const std::uint64_t before = unlinks.load(std::memory_order_acquire);
    for (BlockRef ref = memory.entry(index).newest.get();;) {
      if (ref == BlockRef::null) return nullptr;
      Version* version = &memory.version(ref);
      __builtin_prefetch(reinterpret_cast<const std::byte*>(version) + cache_line);
      const Glimpse seen = glimpse(version);
      if (unlinks.load(std::memory_order_acquire) != before) break;
      if (seen.timestamp <= snapshot) {
        return seen.type != 0 ? version : nullptr;
      }
      ref = seen.older;
    }
  }
}

}  // namespace shmtx::detail
