// An annotation for ThreadSanitizer, which sees only the threads of one process.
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

/// Called by a thread that is done with blocks which it read without the latch. Another process may
/// notice that and free them, and a thread of this process may then reuse them. ThreadSanitizer
/// cannot see the other process's part and would report a race, so it is told that whoever takes
/// the latch later comes after this call. Does nothing in other builds.
inline void note_blocks_handed_back([[maybe_unused]] Header& header) {
#ifdef SHMTX_THREAD_SANITIZER
  __tsan_release(&header.latch);
#endif
}

}  // namespace shmtx::detail
