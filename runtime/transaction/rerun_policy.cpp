#include "runtime/transaction/rerun_policy.hpp"

#include <thread>

#include "base/fail.hpp"

namespace shmtx::detail {

void RerunPolicy::record_loss(Run& run) {
  ++losses_;
  if (!wants_locks() && !run.locks_writes) return;
  if (contested_ != ObjectIndex::null) expected_writes_.push_back(contested_);
  for (const Access& access : run.workspace.accesses()) {
    const bool written = access.effect != Effect::none || access.locked_for_writing;
    if (written && access.original != nullptr) expected_writes_.push_back(index_of(access.id));
  }
  std::ranges::sort(expected_writes_);
  expected_writes_.erase(std::ranges::unique(expected_writes_).begin(), expected_writes_.end());
}

void RerunPolicy::back_off(const Run& run, bool gave_way) const {
  if (run.deadline.passed()) {
    fail(Errc::timeout, "a transaction in {} timed out after {} conflicts; allow it longer",
         quote_path(run.engine->memory().region()), losses_);
  }
  // Whoever we gave way to needs a moment, or wait-die would have us die again at once.
  if (gave_way) {
    const std::chrono::microseconds pause{20U << std::min(losses_, 8U)};
    std::this_thread::sleep_for(run.deadline.clamp(pause));
  }
}

void RerunPolicy::reset() {
  losses_ = 0;
  if (!expected_writes_.empty()) expected_writes_ = std::vector<ObjectIndex>{};
}

}  // namespace shmtx::detail
