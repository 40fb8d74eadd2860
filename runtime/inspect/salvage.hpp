#pragma once

#include <string>
#include <vector>

#include "runtime/inspect/backup.hpp"

namespace shmtx::detail {

struct SalvageReport {
  BackupReport copy;
  bool is_live = false;  ///< If so, the copy is of the memory, and the files were not looked at.
  std::uint64_t last_commit = 0;  ///< The copy is the region exactly as it was after this one.
  std::vector<std::string> damage;
  std::string lost;  ///< Empty if nothing was.
};

/// Copies an open region's memory, whatever has become of its files, or else the newest state that
/// the files' checksums prove. Changes no file. Throws `corrupt` if they prove none.
SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress, const Environment& environment = {});

}  // namespace shmtx::detail
