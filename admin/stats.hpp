#pragma once

#include <shmtx/stats.hpp>

namespace shmtx::detail {

class Core;

/// Never waits for long, so that it can show what is holding everyone else up.
Stats gather_stats(Core& core);

}  // namespace shmtx::detail
