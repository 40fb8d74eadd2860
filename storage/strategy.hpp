// The interface between group commit and the ways to make a group durable: the WAL and intention
// lists in log/, and shadow paging in shadow/. docs/strategies.md compares them.
#pragma once

#include <cstddef>
#include <span>

#include <shmtx/options.hpp>

#include "base/deadline.hpp"
#include "storage/change.hpp"

namespace shmtx::detail {

/// The commits after `begin`, up to and including `end`. All up to `begin` are durable.
struct Group {
  Timestamp begin;
  Timestamp end;
  std::span<const Bytes> lists;  ///< Their changes, in commit order.

  std::size_t size_bytes() const {
    std::size_t total = 0;
    for (const Bytes list : lists) total += list.size();
    return total;
  }
};

/// Makes groups of commits durable, each whole or not at all.
///
/// Only the region's flusher calls `commit`, `seal` and `drain`, but a different process may be the
/// flusher each time and may die anywhere. Its successor offers the same group again. An exception
/// leaves things as such a death would.
class CommitStrategy {
 public:
  virtual ~CommitStrategy() = default;

  /// Returns the method that it used, never `automatic`.
  virtual Strategy commit(const Group& group, Deadline deadline) = 0;

  /// Records on the disk that the last group is durable, so that recovery cannot take later damage
  /// to that group for a write that a crash cut short.
  virtual void seal(Deadline deadline) = 0;

  /// Leaves every durable commit in the page image.
  virtual void drain(Deadline deadline) = 0;

  /// A checkpoint folds a log into the image. Any thread may run one while commits go on.
  virtual bool wants_checkpoint() const { return false; }
  virtual void checkpoint(Deadline /*deadline*/) {}
};

}  // namespace shmtx::detail
