#include "storage/fence.hpp"

#include "base/fail.hpp"

namespace shmtx::detail {

bool Fence::acquire(Deadline deadline) {
  threads_ = lock_by(file_.threads_, deadline);
  if (threads_.owns_lock() && !file_->lock(deadline)) threads_.unlock();
  return threads_.owns_lock();
}

Fence::Fence(SharedFile& file, Deadline deadline) : file_(file) {
  if (file.defers_signals_) blocked_.emplace();
  if (!acquire(Deadline::now())) {
    // The holder may be stopped, and Ctrl-C must still end this wait.
    blocked_.reset();
    if (!acquire(deadline)) {
      fail(Errc::timeout, "timed out waiting for another process to finish writing {}",
           quote_path(file->path()));
    }
    if (file.defers_signals_) blocked_.emplace();
  }
  try {
    if (file.stopped_ != nullptr && file.stopped_->load() != 0) {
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
