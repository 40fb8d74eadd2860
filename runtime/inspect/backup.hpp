#pragma once

#include <shmtx/region.hpp>

#include "runtime/disk/store.hpp"
#include "runtime/memory/memory.hpp"
#include "runtime/open.hpp"

namespace shmtx::detail {

struct Destination {
  std::filesystem::path path;
  Permissions permissions{};
  Environment::OpenDirectory open_directory = detail::open_directory;
};

/// Reads only memory. The snapshot must stay published meanwhile.
BackupReport copy_snapshot(const Memory& memory, Timestamp snapshot, const Destination& destination,
                           Progress progress);

BackupReport back_up(const Region& region, const std::filesystem::path& destination,
                     Progress progress);

}  // namespace shmtx::detail
