#pragma once

#include <string>
#include <vector>

#include "runtime/inspect/backup.hpp"

namespace shmtx::detail {

struct SalvageReport {
  BackupReport copy;
  std::uint64_t last_commit = 0;  ///< The copy is the region exactly as it was after this one.
  std::vector<std::string> damage;
  std::string lost;  ///< Empty if nothing was.
};

/// Copies the newest state of a closed region that its checksums prove, leaving the region as it
/// is. Throws `corrupt` if they prove none.
SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress);

}  // namespace shmtx::detail
