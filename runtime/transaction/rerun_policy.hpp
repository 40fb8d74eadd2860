#pragma once

#include <algorithm>
#include <vector>

#include "runtime/transaction/run.hpp"

namespace shmtx::detail {

/// What a transaction learns from the conflicts that it loses, so that it wins in the end.
class RerunPolicy {
 public:
  /// After a few losses it runs under locks. There the oldest transaction wins, so none starves.
  bool wants_locks() const { return losses_ >= optimistic_losses; }

  /// Whether an earlier run wrote the object. This one then locks it for writing at the first read,
  /// and so does not deadlock over the upgrade.
  bool expects_write(ObjectIndex index) const {
    return std::ranges::binary_search(expected_writes_, index);
  }

  /// The run has asked for a write lock, and has not got it.
  void note_contested(ObjectIndex index) { contested_ = index; }
  void forget_run() { contested_ = ObjectIndex::null; }

  /// Before the run that lost is rolled back.
  void record_loss(Run& run);
  /// After it is. Throws `timeout` if there is no time for another.
  void back_off(const Run& run, bool gave_way) const;

  /// For the next transaction.
  void reset();

 private:
  static constexpr std::uint32_t optimistic_losses = 4;

  std::uint32_t losses_ = 0;
  std::vector<ObjectIndex> expected_writes_;  ///< Sorted.
  ObjectIndex contested_ = ObjectIndex::null;
};

}  // namespace shmtx::detail
