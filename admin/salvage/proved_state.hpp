// Recovery that goes on past damage: it reads all that checksums prove, and marks the rest.
#pragma once

#include <string>
#include <vector>

#include "admin/salvage/proved_space.hpp"
#include "shadow/root.hpp"

namespace shmtx::detail {

/// A region as it was after one commit, with holes.
struct ProvedState {
  ProvedSpace table;
  ProvedSpace data;
  Settings settings;
  Timestamp position;
  std::vector<std::string> damage;
  std::string lost_commits;  ///< Those after `position`. Empty if there were none.

  /// False if some pages were reached through an inner page that stayed damaged, or some
  /// entries were taken from a table page that did.
  bool is_proved_from_root = true;
};

/// Reads the newest root's pages and applies the logs up to their first damaged group. Later
/// groups are of no use: they hold only the bytes that changed since the commits that are missing.
///
/// `files` is an overlay in which no file is missing and any intention list has been applied.
/// `disk` holds the same files without it, so that a page that cannot be read is tried by sectors.
ProvedState read_proved_state(Directory& files, Directory& disk);

}  // namespace shmtx::detail
