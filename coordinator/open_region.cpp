#include <shmtx/region.hpp>

#include "runtime/open.hpp"

namespace shmtx {

Region Region::open(const std::filesystem::path& path, const RegionOptions& options) {
  return detail::open_region(path, options, {});
}

}  // namespace shmtx
