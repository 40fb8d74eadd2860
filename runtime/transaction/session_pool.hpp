// Each thread keeps a few sessions, so that a small transaction allocates nothing.
#pragma once

#include <memory>

namespace shmtx::detail {

class Session;

struct ReturnSession {
  void operator()(Session* session) const noexcept;
};

/// Rolls back what is still open, and keeps the session for the thread's next transaction.
using SessionLease = std::unique_ptr<Session, ReturnSession>;

SessionLease take_session();

}  // namespace shmtx::detail
