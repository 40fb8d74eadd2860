#pragma once

#include <shmtx/region.hpp>

#include "runtime/disk/store.hpp"

namespace shmtx::detail {

BackupReport back_up(const Region& region, const std::filesystem::path& destination,
                     Progress progress);

}  // namespace shmtx::detail
