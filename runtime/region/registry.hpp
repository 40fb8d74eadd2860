// The regions that this process has open, and what becomes of them when it ends.
#pragma once

#include <memory>

#include "runtime/region/open_region.hpp"

namespace shmtx::detail {

/// Its last owner closes the region, except where that is not safe: see open_cores.cpp.
std::shared_ptr<Core> share_core(std::unique_ptr<Core> core);

/// Null unless this process has the region with that lock file open.
std::shared_ptr<Core> find_open_core(FileKey key);

/// From now on `exit` flushes the core's deferred commits.
void add_open_core(FileKey key, const std::shared_ptr<Core>& core);

}  // namespace shmtx::detail
