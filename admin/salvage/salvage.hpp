#pragma once

#include <string>
#include <vector>

#include "admin/backup.hpp"
#include "admin/salvage/loss.hpp"

namespace shmtx::detail {

struct SalvageReport {
  BackupReport copy;
  bool is_live = false;  ///< If so, the copy is of the memory, and the files were not looked at.
  std::uint64_t last_commit = 0;  ///< The copy is of the region as it was after this one.
  std::vector<std::string> damage;
  std::string lost;  ///< The commits after that one. Empty if there were none.

  /// Whether the copy is exactly that state. Only a partial salvage makes one that is not.
  bool is_consistent = true;
  std::vector<Loss> losses;  ///< What the copy lacks of that state.

  /// Matches the files of the memory that a closed region had kept, if the copy is of that.
  std::string kept_memory{};
};

/// Copies a region's open or kept memory, whatever has become of its files, or else the newest
/// state that the files' checksums prove. Changes no file. Throws `corrupt` if they prove none.
SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress, const Environment& environment = {});

/// The same, where the newest state can be proved. Otherwise copies each object that can be, and
/// rebuilds names and containers from those. The older root's consistent state is taken instead if
/// it has at least as many objects. Throws `corrupt` only if the image has no whole root.
SalvageReport salvage_partially(const std::filesystem::path& path,
                                const std::filesystem::path& destination, Progress progress,
                                const Environment& environment = {});

}  // namespace shmtx::detail
