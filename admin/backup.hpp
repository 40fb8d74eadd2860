#pragma once

#include <shmtx/region.hpp>

#include "runtime/disk/store.hpp"
#include "runtime/memory/memory.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::detail {

struct Destination {
  std::filesystem::path path;
  Permissions permissions{};
  Environment::OpenDirectory open_directory = detail::open_directory;
};

/// One entry of the object table, as a copy is to have it.
struct CopiedEntry {
  std::uint32_t generation;
  TypeTag type;  ///< No object, for a free entry.
  const std::byte* bytes;
};

using EntrySource = FunctionRef<CopiedEntry(ObjectIndex)>;

/// Makes a new region from the entries below `table_top`, and verifies it.
BackupReport copy_entries(std::uint32_t table_top, EntrySource entry_at, Settings settings,
                          const Destination& destination, Progress progress);

/// Reads only memory. The snapshot must stay published meanwhile.
BackupReport copy_snapshot(const Memory& memory, Timestamp snapshot, const Destination& destination,
                           Progress progress);

/// Those of the region's image. If that has gone, the copy is private.
Permissions permissions_for_a_copy(const std::filesystem::path& region);

BackupReport back_up(const Region& region, const std::filesystem::path& destination,
                     Progress progress);

}  // namespace shmtx::detail
