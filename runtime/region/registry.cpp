#include "runtime/region/registry.hpp"

#include <cstdlib>
#include <map>
#include <mutex>
#include <set>

#include "base/per_process.hpp"
#include "base/thread.hpp"

namespace shmtx::detail {
namespace {

struct OpenCores {
  std::mutex mutex;
  std::map<FileKey, std::weak_ptr<Core>> by_key;
  /// Each stays until its closing flush is done, which is after its last owner has gone.
  std::set<Core*> to_flush;
};

// The regions stay open, since other threads and later handlers may be using them.
void flush_at_exit() noexcept {
  const Deadline deadline = Deadline::after(exit_patience);
  OpenCores& open = per_process<OpenCores>();
  const std::unique_lock guard = lock_by(open.mutex, deadline);
  if (!guard) return;
  for (Core* core : open.to_flush) core->prepare_for_exit(deadline);
}

void close_core(Core* core) {
  core->flush_before_closing();
  {
    OpenCores& open = per_process<OpenCores>();
    const SignalsBlocked since_exit_needs_the_mutex;
    const std::lock_guard guard{open.mutex};
    open.to_flush.erase(core);
  }
  delete core;
}

}  // namespace

// An inherited core's threads, descriptors and locks are the parent's. And a signal handler that
// calls `exit` may have interrupted anything, so it closes nothing: to the others that is a death.
std::shared_ptr<Core> share_core(std::unique_ptr<Core> core) {
  return {core.release(), [](Core* last) {
            if (last->memory().is_inherited()) return;
            if (is_in_signal_handler()) {
              return last->prepare_for_exit(Deadline::after(exit_patience));
            }
            close_core(last);
          }};
}

std::shared_ptr<Core> find_open_core(FileKey key) {
  OpenCores& open = per_process<OpenCores>();
  const std::lock_guard guard{open.mutex};
  std::erase_if(open.by_key, [](const auto& entry) { return entry.second.expired(); });
  const auto found = open.by_key.find(key);
  return found != open.by_key.end() ? found->second.lock() : nullptr;
}

void add_open_core(FileKey key, const std::shared_ptr<Core>& core) {
  [[maybe_unused]] static const int registered = std::atexit(flush_at_exit);
  OpenCores& open = per_process<OpenCores>();
  const std::lock_guard guard{open.mutex};
  open.by_key[key] = core;
  open.to_flush.insert(core.get());
}

}  // namespace shmtx::detail
