#pragma once

#include <atomic>

#include "base/atomic.hpp"
#include "base/deadline.hpp"

namespace shmtx::detail {

/// The earliest of some times, each on the steady or the system clock. Any thread may add one.
///
/// The two clocks are kept apart because the system clock can be set. A sleeper that looks at least
/// once a second then notices.
class Alarm {
 public:
  using SystemClock = std::chrono::system_clock;

  void add(Clock::time_point time) { lower_to(steady_, time); }
  void add(SystemClock::time_point time) { lower_to(system_, time); }

  void clear() {
    steady_.store(Clock::time_point::max(), std::memory_order_relaxed);
    system_.store(SystemClock::time_point::max(), std::memory_order_relaxed);
  }

  Alarm() = default;
  Alarm(const Alarm& other) : steady_(other.steady_.load()), system_(other.system_.load()) {}
  Alarm& operator=(const Alarm&) = delete;

  bool is_set() const {
    return steady_.load() != Clock::time_point::max() ||
           system_.load() != SystemClock::time_point::max();
  }
  bool is_due() const { return clamp(Clock::duration{1}) == Clock::duration{0}; }

  /// How long the next sleep may be: `longest`, or the time left if that is less.
  Clock::duration clamp(Clock::duration longest) const {
    return is_set() ? std::min({longest, left_until(steady_.load()), left_until(system_.load())})
                    : longest;
  }

 private:
  template <class TimePoint>
  static Clock::duration left_until(TimePoint time) {
    const TimePoint now = TimePoint::clock::now();
    return std::max(time, now) - now;
  }

  std::atomic<Clock::time_point> steady_ = Clock::time_point::max();
  std::atomic<SystemClock::time_point> system_ = SystemClock::time_point::max();
};

}  // namespace shmtx::detail
