// The sleep between a run that has retried and the next.
#pragma once

#include <set>
#include <span>

#include "base/alarm.hpp"
#include "nested/access_set.hpp"
#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

/// What a run had seen when it retried.
struct RetriedRun {
  SlotIndex slot;

  /// `none` if the run holds locks on all that it read, and so has seen the newest state.
  Timestamp snapshot;
  std::span<const Access> accesses;

  /// The headers of the queues from which a pop got nothing.
  const std::set<ObjectId>& empty_queues;
  const Alarm& alarm;
};

/// Gives back the run's snapshot, locks and staged versions, and sleeps until another run could end
/// differently. The slot may then hold the turn at a queue, which passes on when the slot is
/// emptied. Throws `timeout`, and `io` if the region stops.
void sleep_after_retry(const Memory& memory, GrowingAllocator& allocator, const RetriedRun& run,
                       Deadline deadline);

}  // namespace shmtx::detail
