#include "runtime/transaction/session_pool.hpp"

#include "base/thread.hpp"
#include "runtime/transaction/session.hpp"

namespace shmtx::detail {

namespace {

/// A thread's idle sessions. Transactions may still end after its destructor has run.
struct SessionPool {
  static constexpr std::size_t capacity = 4;
  static thread_local bool gone;

  std::vector<std::unique_ptr<Session>> idle;

  SessionPool() { idle.reserve(capacity); }
  SessionPool(const SessionPool&) = delete;
  SessionPool& operator=(const SessionPool&) = delete;

  /// `exit` in a signal handler runs this, perhaps with `malloc` or the pool itself interrupted.
  ~SessionPool() {
    gone = true;
    if (!is_in_signal_handler()) return;
    alignas(decltype(idle)) static std::array<std::byte, sizeof idle> never_freed;
    ::new (never_freed.data()) auto(std::move(idle));
  }

  /// Not inlined, since a compiler may keep a thread_local's address across a body, and a fiber may
  /// come back from one on another thread.
  [[gnu::noinline]] static SessionPool* get() {
    if (gone) return nullptr;
    thread_local SessionPool pool;
    return &pool;
  }
};
thread_local bool SessionPool::gone = false;

}  // namespace

SessionLease take_session() {
  SessionPool* pool = SessionPool::get();
  if (pool == nullptr || pool->idle.empty()) return SessionLease{new Session};
  SessionLease session{pool->idle.back().release()};
  pool->idle.pop_back();
  return session;
}

void ReturnSession::operator()(Session* session) const noexcept {
  std::unique_ptr<Session> owned{session};
  session->reset();
  SessionPool* pool = SessionPool::get();
  if (pool != nullptr && pool->idle.size() < SessionPool::capacity) {
    pool->idle.push_back(std::move(owned));
  }
}

}  // namespace shmtx::detail
