#pragma once

#include "runtime/memory/layout.hpp"

#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#define SHMTX_THREAD_SANITIZER
#endif
#endif

#ifdef SHMTX_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#endif

namespace shmtx::detail {

/// For a thread that is done with blocks which it read without the latch. Another process may be
/// the one to see that and free them. ThreadSanitizer cannot follow an order through there, so it
/// is told that whoever takes the latch later comes after. Does nothing in other builds.
inline void note_blocks_handed_back([[maybe_unused]] Header& header) {
#ifdef SHMTX_THREAD_SANITIZER
  __tsan_release(&header.latch);
#endif
}

}  // namespace shmtx::detail
