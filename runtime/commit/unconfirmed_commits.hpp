// Commits of this process that gave `outcome_unknown` and are not durable yet.
//
// Such a commit is past its commit point, so it takes effect unless the region stops or the power
// fails. `read` normally shows only what is durable, and would answer that it had not happened.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <map>
#include <mutex>

#include "storage/change.hpp"

namespace shmtx::detail {

class UnconfirmedCommits {
 public:
  /// Records a commit of the calling thread's.
  void add(Timestamp commit, Timestamp durable);

  /// No `read` in this process may show a state older than this.
  Timestamp oldest_readable() const { return oldest_readable_.load(); }

  /// Whether the calling thread has such a commit.
  bool includes_this_thread(Timestamp durable) const;

  /// Call when a thread has been shown a state that is not durable, so that no later `read` in this
  /// process goes back to an older one.
  void note_shown(Timestamp snapshot);

 private:
  std::atomic<Timestamp> oldest_readable_ = Timestamp::none;
  mutable std::mutex mutex_;
  std::map<pid_t, Timestamp> last_of_thread_;
};

}  // namespace shmtx::detail
