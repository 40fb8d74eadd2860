#pragma once

#include <algorithm>
#include <chrono>
#include <optional>

namespace shmtx::detail {

using Clock = std::chrono::steady_clock;

/// When to give up waiting. The default is never.
class Deadline {
 public:
  Deadline() = default;

  static Deadline after(std::optional<std::chrono::milliseconds> timeout) {
    constexpr std::chrono::milliseconds century = std::chrono::years{100};
    Deadline deadline;
    if (timeout && *timeout < century) {
      deadline.at_ = Clock::now() + std::max(*timeout, std::chrono::milliseconds{0});
    }
    return deadline;
  }

  static Deadline now() { return after(std::chrono::milliseconds{0}); }

  bool is_set() const { return at_ != Clock::time_point::max(); }
  bool passed() const { return is_set() && Clock::now() >= at_; }

  /// How long the next sleep may be: `longest`, or the time left if that is less.
  Clock::duration clamp(Clock::duration longest) const {
    return is_set() ? std::clamp(at_ - Clock::now(), Clock::duration{0}, longest) : longest;
  }

  bool operator==(const Deadline&) const = default;
  friend Deadline earlier(Deadline a, Deadline b) { return a.at_ < b.at_ ? a : b; }
  friend Deadline later(Deadline a, Deadline b) { return a.at_ < b.at_ ? b : a; }

 private:
  Clock::time_point at_ = Clock::time_point::max();
};

}  // namespace shmtx::detail
