#include "runtime/commit/crash_repair.hpp"

#include "runtime/commit/install.hpp"

namespace shmtx::detail {

void repair_after_death(Latch& latch) noexcept {
  latch.undo_step();
  if (latch.header().committing.slot.get() != 0) finish_commit(latch);
}

}  // namespace shmtx::detail
