#include "storage/fence.hpp"

#include <thread>

#include "storage/fail.hpp"

namespace shmtx::detail {

Fence::Fence(SharedFile& file, Deadline deadline)
    : file_(file), threads_(file.threads_, std::defer_lock) {
  if (!deadline.is_set()) threads_.lock();
  while (!threads_.owns_lock() && !threads_.try_lock() && !deadline.passed()) {
    std::this_thread::sleep_for(deadline.clamp(std::chrono::milliseconds{1}));
  }
  if (!threads_.owns_lock() || !file->lock(deadline)) {
    fail(Errc::timeout, "timed out waiting for another process to finish writing {}",
         quote_path(file->path()));
  }
  if (file.retired_ != nullptr && file.retired_->load() != 0) {
    file->unlock();
    fail(Errc::io, "{} is no longer written through this handle", quote_path(file->path()));
  }
}

Fence::~Fence() { file_->unlock(); }

}  // namespace shmtx::detail
