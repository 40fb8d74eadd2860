// Waiting for another process, at a cost that does not grow with the number of waiters.
//
// The kernel wakes nobody when a process dies, so someone has to wake now and then and test its
// life. Only a few waiters, the monitors, do that often. All others sleep long.
//
// Invariants:
//  - A monitor's place is a lease that it renews at each sleep, so a dead monitor's comes free.
//  - A waiter that leaves too few monitors behind wakes a long sleeper, which takes a place.
//  - Nothing here decides anything. Whatever goes wrong costs at most one long sleep.
#pragma once

#include <array>
#include <atomic>

#include "base/futex.hpp"

namespace shmtx::detail {

/// Lives in shared memory, zero at first. Atomics are sequentially consistent.
struct Monitors {
  std::array<std::atomic<std::int64_t>, 4> lease_ends_ns;
  std::atomic<std::int64_t> long_sleeps_end_ns;

  bool has_long_sleepers() const { return long_sleeps_end_ns.load() > now_ns(); }
};

/// Long sleepers are on this channel as well as their own.
inline constexpr Channels long_sleepers{1U << 30};

/// One thread's wait, over any number of sleeps.
class MonitoredWait {
 public:
  MonitoredWait(const std::atomic<std::uint32_t>& word, Monitors& monitors)
      : word_(word), monitors_(monitors) {}
  MonitoredWait(const MonitoredWait&) = delete;
  MonitoredWait& operator=(const MonitoredWait&) = delete;
  ~MonitoredWait() { leave(); }

  /// As `futex_wait`. False means that it is time to test the other's life.
  bool sleep(std::uint32_t seen, Deadline deadline, Channels channels);

  /// Ends the wait. Another `sleep` starts a new one.
  void leave() noexcept;

 private:
  bool take_or_renew_lease(std::int64_t now);

  const std::atomic<std::uint32_t>& word_;
  Monitors& monitors_;
  std::atomic<std::int64_t>* lease_ = nullptr;
  std::int64_t lease_end_ns_ = 0;
  bool has_slept_ = false;
};

}  // namespace shmtx::detail
