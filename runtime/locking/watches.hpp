// What a transaction that sleeps in `retry` has in the lock queues, and who wakes it.
//
// A watch asks to be woken by any change to its object. A consumer's record stands on the back end
// of a `Queue`, and waits for it to differ from the front end. Consumers run their bodies one at a
// time, by taking the turn, because their pops would conflict anyway.
//
// - A commit wakes before its commit point, and a sleeper that is woken takes the latch to see what
//   has changed. So if the committer dies at any point, either nothing has changed, or the sleeper
//   is awake to finish the commit.
// - Nobody gives the turn to another. Two consumers are alerted, of different processes if there
//   are any. The first to look takes the turn. The other stays alert, and takes it too if the first
//   dies or is slow (transaction/retry_wait.cpp).
// - While a queue has items and consumers, one of them is alerted, or all have a turn. A push, the
//   taking of a turn, and the release of a record that had either role each see to that.
#pragma once

#include "runtime/locking/lock_table.hpp"

namespace shmtx::detail {

inline bool is_consumer(const LockRecord& record) {
  return record.front_end.get() != ObjectIndex::null;
}

/// Whether the queue that a consumer waits for has items, or has been destroyed.
bool has_items(const Memory& memory, const LockRecord& consumer);

/// Wakes those that wait for a change to an object which is about to be committed.
void announce_change(Latch& latch, ObjectIndex index);

/// Wakes the first consumer on a queue's back end, and the first of another process. It passes over
/// the dead, those that have the turn, and one that is `leaving`.
void alert_consumers(Latch& latch, ObjectIndex back_end, const LockRecord* leaving = nullptr);

/// The same if nobody has the turn. Otherwise it only sees to it that one consumer stands by.
void ensure_alerted(Latch& latch, ObjectIndex back_end);

}  // namespace shmtx::detail
