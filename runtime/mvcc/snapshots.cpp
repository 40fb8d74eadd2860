#include "runtime/mvcc/snapshots.hpp"

#include <utility>

namespace shmtx::detail {

namespace {

/// Stores a snapshot in the slot, and repeats that until `choose` gives the same one after the
/// store as before it.
///
/// A garbage collection may have passed this slot just before the store, and so not know of the
/// snapshot. But a collection always keeps the states that `choose` could give at that time. So if
/// `choose` still gives this snapshot afterwards, none of its versions has been freed.
template <class Choose>
Timestamp publish_snapshot(Slot& slot, Choose choose) {
  for (Timestamp snapshot = choose();;) {
    slot.snapshot = snapshot;
    if (const Timestamp published = std::exchange(snapshot, choose()); published == snapshot) {
      return snapshot;
    }
  }
}

}  // namespace

Timestamp publish_latest_snapshot(const Header& header, Slot& slot) {
  return publish_snapshot(slot, [&] { return header.commits.clock.load(); });
}

// Every acknowledged commit is durable or deferred. So unless a deferred one is past `durable`,
// that is a snapshot which needs no wait.
StableSnapshot publish_stable_snapshot(const Header& header, Slot& slot) {
  const CommitPositions& commits = header.commits;
  const Timestamp snapshot = publish_snapshot(slot, [&] {
    const Timestamp durable = commits.durable;
    return commits.last_deferred.get() <= durable ? durable : commits.clock.load();
  });
  return {snapshot, std::min(snapshot, commits.last_sync.get())};
}

}  // namespace shmtx::detail
