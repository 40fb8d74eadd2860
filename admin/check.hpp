// Looking at a region from outside, whether or not processes have it open.
#pragma once

#include <string>
#include <vector>

#include "runtime/region/open.hpp"

namespace shmtx::detail {

/// For each wait, so that a stopped process cannot hang a command.
inline constexpr std::chrono::milliseconds visit_patience = std::chrono::minutes{1};

struct Visit {
  Region region;

  /// If not, `region` is a private copy in memory, and the files have not been changed.
  bool is_live;
};

/// Never creates or recovers a region.
Visit visit_region(const std::filesystem::path& path);

struct CheckReport {
  bool is_live = false;
  std::uint64_t objects = 0;
  std::vector<std::string> problems;
  std::string dropped_tail;  ///< No problem: a crash leaves these.
};

/// Verifies every checksum on disk and the heap, versions and locks. Damage goes into the report;
/// what keeps it from looking is thrown.
CheckReport check_region(const std::filesystem::path& path, Progress progress);

}  // namespace shmtx::detail
