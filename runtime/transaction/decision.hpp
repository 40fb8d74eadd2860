#pragma once

namespace shmtx::detail {

/// How a global transaction ends.
enum class Decision { commit, abort };

}  // namespace shmtx::detail
