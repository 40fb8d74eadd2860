#pragma once

#include <shmtx/stats.hpp>

namespace shmtx::detail {

class Engine;

/// Never waits for long, so that it can show what is holding everyone else up.
Stats gather_stats(Engine& engine);

}  // namespace shmtx::detail
