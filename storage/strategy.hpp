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

  /// Writes a stamp after the last group, so that damage to it cannot pass for a torn write.
  virtual void seal(Deadline deadline) = 0;

  /// Leaves every durable commit in the page image.
  virtual void drain(Deadline deadline) = 0;

  /// Work that any thread may do beside commits.
  virtual bool wants_checkpoint() const { return false; }
  virtual void checkpoint(Deadline /*deadline*/) {}
};

}  // namespace shmtx::detail
