#include "runtime/memory/monitored_wait.hpp"

#include <algorithm>
#include <utility>

#include "base/bytes.hpp"

namespace shmtx::detail {
namespace {

constexpr std::chrono::nanoseconds long_sleep = std::chrono::milliseconds{250};
constexpr std::chrono::nanoseconds monitor_lease = 4 * liveness_tick;

/// So that the death of one still leaves another.
constexpr std::ptrdiff_t fewest_monitors = 2;

/// An end that lies too far ahead was set by the clock of another time namespace.
bool is_leased(std::int64_t end_ns, std::int64_t now) {
  return end_ns > now && end_ns < now + long_sleep.count();
}

}  // namespace

bool MonitoredWait::take_or_renew_lease(std::int64_t now) {
  std::int64_t held = std::exchange(lease_end_ns_, now + monitor_lease.count());
  if (lease_ != nullptr && lease_->compare_exchange_strong(held, lease_end_ns_)) return true;
  for (std::atomic<std::int64_t>& lease : monitors_.lease_ends_ns) {
    held = lease;
    if (is_leased(held, now) || !lease.compare_exchange_strong(held, lease_end_ns_)) continue;
    lease_ = &lease;
    return true;
  }
  lease_ = nullptr;
  return false;
}

bool MonitoredWait::sleep(std::uint32_t seen, Deadline deadline, Channels channels) {
  has_slept_ = true;
  const std::int64_t now = now_ns();
  if (take_or_renew_lease(now))
    return futex_wait(word_, seen, deadline.clamp(liveness_tick), channels);
  monitors_.long_sleeps_end_ns = now + long_sleep.count();
  return futex_wait(word_, seen, deadline.clamp(long_sleep),
                    Channels{raw(channels) | raw(long_sleepers)});
}

void MonitoredWait::leave() noexcept {
  if (!std::exchange(has_slept_, false)) return;
  if (lease_ != nullptr) std::exchange(lease_, nullptr)->compare_exchange_strong(lease_end_ns_, 0);
  if (!monitors_.has_long_sleepers()) return;
  const std::int64_t now = now_ns();
  const auto leased = [&](const std::atomic<std::int64_t>& lease) { return is_leased(lease, now); };
  if (std::ranges::count_if(monitors_.lease_ends_ns, leased) < fewest_monitors) {
    futex_wake_one(word_, long_sleepers);
  }
}

}  // namespace shmtx::detail
