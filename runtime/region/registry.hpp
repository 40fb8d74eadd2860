// The regions that this process has open, and what becomes of them when it ends.
#pragma once

#include <memory>

#include "runtime/region/open_region.hpp"

namespace shmtx::detail {

/// Gives the region shared ownership. The last owner closes it, except in a forked child or a
/// signal handler, where that is not safe.
std::shared_ptr<OpenRegion> share_region(std::unique_ptr<OpenRegion> region);

/// Null unless this process has the region with that lock file open.
std::shared_ptr<OpenRegion> find_open_region(FileKey key);

/// From now on `exit` flushes the region's deferred commits.
void add_open_region(FileKey key, const std::shared_ptr<OpenRegion>& region);

}  // namespace shmtx::detail
