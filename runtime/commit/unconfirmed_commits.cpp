#include "runtime/commit/unconfirmed_commits.hpp"

#include <unistd.h>

#include "base/atomic.hpp"

namespace shmtx::detail {

void UnconfirmedCommits::add(Timestamp commit, Timestamp durable) {
  raise_to(oldest_readable_, commit);
  const std::lock_guard guard{mutex_};
  std::erase_if(last_of_thread_, [&](const auto& entry) { return entry.second <= durable; });
  last_of_thread_[::gettid()] = commit;
}

bool UnconfirmedCommits::includes_this_thread(Timestamp durable) const {
  const std::lock_guard guard{mutex_};
  const auto found = last_of_thread_.find(::gettid());
  return found != last_of_thread_.end() && found->second > durable;
}

void UnconfirmedCommits::note_shown(Timestamp snapshot) { raise_to(oldest_readable_, snapshot); }

}  // namespace shmtx::detail
