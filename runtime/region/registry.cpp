#include "runtime/region/registry.hpp"

#include <cstdlib>
#include <map>
#include <mutex>
#include <set>

#include "base/per_process.hpp"
#include "base/thread.hpp"

namespace shmtx::detail {
namespace {

struct Registry {
  std::mutex mutex;
  std::map<FileKey, std::weak_ptr<OpenRegion>> by_key;
  /// Each stays until its closing flush is done, which is after its last owner has gone.
  std::set<OpenRegion*> to_flush;
};

// The regions stay open, since other threads and later handlers may be using them.
void flush_at_exit() noexcept {
  const Deadline deadline = Deadline::after(exit_patience);
  Registry& open = per_process<Registry>();
  const std::unique_lock guard = lock_by(open.mutex, deadline);
  if (!guard) return;
  for (OpenRegion* region : open.to_flush) region->prepare_for_exit(deadline);
}

void close_region(OpenRegion* region) {
  region->flush_before_closing();
  {
    Registry& open = per_process<Registry>();
    const SignalsBlocked since_exit_needs_the_mutex;
    const std::lock_guard guard{open.mutex};
    open.to_flush.erase(region);
  }
  delete region;
}

}  // namespace

// A forked child must not close an inherited region, whose threads, descriptors and locks are the
// parent's. A signal handler that calls `exit` may have interrupted anything, so it only has the
// deferred commits flushed. The other processes then clean up as they do after a death.
std::shared_ptr<OpenRegion> share_region(std::unique_ptr<OpenRegion> region) {
  return {region.release(), [](OpenRegion* last) {
            if (last->memory().is_inherited()) return;
            if (is_in_signal_handler()) {
              return last->prepare_for_exit(Deadline::after(exit_patience));
            }
            close_region(last);
          }};
}

std::shared_ptr<OpenRegion> find_open_region(FileKey key) {
  Registry& open = per_process<Registry>();
  const std::lock_guard guard{open.mutex};
  std::erase_if(open.by_key, [](const auto& entry) { return entry.second.expired(); });
  const auto found = open.by_key.find(key);
  return found != open.by_key.end() ? found->second.lock() : nullptr;
}

void add_open_region(FileKey key, const std::shared_ptr<OpenRegion>& region) {
  [[maybe_unused]] static const int registered = std::atexit(flush_at_exit);
  Registry& open = per_process<Registry>();
  const std::lock_guard guard{open.mutex};
  open.by_key[key] = region;
  open.to_flush.insert(region.get());
}

}  // namespace shmtx::detail
