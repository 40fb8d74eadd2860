// Joins the runtime to the resolver, so that any process that opens a region finishes its branches.
#include "coordinator/client/visit.hpp"

#include "base/wait.hpp"
#include "coordinator/client/in_doubt_resolver.hpp"
#include "runtime/region/open.hpp"

namespace shmtx {

Region Region::open(const std::filesystem::path& path, const RegionOptions& options) {
  Region region = detail::open_region(path, options, {.resolver = two_phase::resolve_branches});
  if (!options.read_only) two_phase::verify_heuristics(region);
  return region;
}

namespace detail::two_phase {

Region open_for_a_visit(const std::filesystem::path& path, Deadline deadline) {
  return open_region(path, {.timeout = time_left(deadline), .io_uring = false},
                     {.if_missing = IfMissing::fail, .background_threads = false, .visit = true});
}

bool is_region_open(const std::filesystem::path& path) { return LockFile::is_open(path); }

}  // namespace detail::two_phase
}  // namespace shmtx
