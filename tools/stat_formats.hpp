#pragma once

#include <shmtx/stats.hpp>

#include "terminal.hpp"

namespace shmtx::tools {

struct StatReport {
  std::string directory;  ///< Absolute and free of links, so that one region has one name.
  bool is_open;
  Stats now;
  Stats earlier;  ///< What rates are measured from.

  double rate(std::uint64_t Stats::* counter) const;
};

std::string as_text(const StatReport& report);
Json as_json(const StatReport& report);
std::string as_prometheus(const StatReport& report);

}  // namespace shmtx::tools
