#include "coordinator/client/visit.hpp"

#include "base/wait.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::detail::two_phase {

Region open_for_a_visit(const std::filesystem::path& path, Deadline deadline) {
  return open_region(path, {.timeout = time_left(deadline), .io_uring = false},
                     {.if_missing = IfMissing::fail, .background_threads = false, .visit = true});
}

bool is_region_open(const std::filesystem::path& path) { return LockFile::is_open(path); }

}  // namespace shmtx::detail::two_phase
