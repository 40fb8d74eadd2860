// Moves a region's memory into huge pages, where the kernel can (MADV_COLLAPSE, Linux 6.1).
//
// That saves most misses of the TLB. It also saves nearly all page faults: a new process takes one
// for each 2 MiB that it touches and not for each 4 KiB, and many of those would fall under the
// latch. Only ranges that are wholly backed are moved, so it costs no memory. The kernel does the
// copying, and no process sees a change.
#pragma once

#include "runtime/memory/mapping.hpp"

namespace shmtx::detail {

bool has_pages_to_collapse(const Mapping& mapping);

/// Does one huge page of each area that has grown. The kernel may first have to compact memory, so
/// this is for a background thread.
void collapse_some_pages(const Mapping& mapping) noexcept;

}  // namespace shmtx::detail
