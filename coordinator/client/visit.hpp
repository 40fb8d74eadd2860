#pragma once

#include <filesystem>

#include <shmtx/region.hpp>

#include "base/deadline.hpp"

namespace shmtx::detail::two_phase {

/// Opens a region that exists, to look at it or to finish one transaction. The handle resolves no
/// branches by itself.
Region open_for_a_visit(const std::filesystem::path& path, Deadline deadline);

bool is_region_open(const std::filesystem::path& path);

}  // namespace shmtx::detail::two_phase
