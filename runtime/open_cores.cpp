#include "runtime/open_cores.hpp"

#include <cstdlib>
#include <map>
#include <mutex>

#include "storage/per_process.hpp"
#include "storage/thread.hpp"

namespace shmtx::detail {
namespace {

struct OpenCores {
  std::mutex mutex;
  std::map<FileKey, std::weak_ptr<Core>> by_key;
};

// The regions stay open, since other threads and later handlers may be using them.
void flush_at_exit() noexcept {
  const Deadline deadline = Deadline::after(exit_patience);
  OpenCores& open = per_process<OpenCores>();
  const std::unique_lock guard = lock_by(open.mutex, deadline);
  if (!guard) return;
  for (const auto& [key, known] : open.by_key) {
    if (const std::shared_ptr<Core> core = known.lock()) core->prepare_for_exit(deadline);
  }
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
            delete last;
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
}

}  // namespace shmtx::detail
