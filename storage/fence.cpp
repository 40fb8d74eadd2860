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
  try {
    if (file.retired_ != nullptr && file.retired_->load() != 0) {
      fail(Errc::io, "{} is no longer written through this handle", quote_path(file->path()));
    }
    if (file.unfinished_ != nullptr && file.unfinished_->exchange(true)) file->resynchronise();
  } catch (...) {
    file->unlock();
    throw;
  }
}

Fence::~Fence() {
  if (file_.unfinished_ != nullptr && std::uncaught_exceptions() == exceptions_) {
    file_.unfinished_->store(false);
  }
  file_->unlock();
}

}  // namespace shmtx::detail
