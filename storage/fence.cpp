#include "storage/fence.hpp"

#include "storage/fail.hpp"
#include "storage/thread.hpp"

namespace shmtx::detail {

Fence::Fence(SharedFile& file, Deadline deadline)
    : file_(file), threads_(lock_by(file.threads_, deadline)) {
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
