#pragma once

#include <condition_variable>
#include <mutex>

#include "base/deadline.hpp"

namespace shmtx::detail {

/// Returns `condition()`, once it holds or the deadline has passed.
template <class Condition>
bool wait_until(std::condition_variable& changed, std::unique_lock<std::mutex>& lock,
                Deadline deadline, Condition condition) {
  while (!condition()) {
    if (deadline.passed()) return false;
    changed.wait_for(lock, deadline.clamp(std::chrono::hours{1}));
  }
  return true;
}

inline std::chrono::milliseconds time_left(Deadline deadline) {
  return std::chrono::ceil<std::chrono::milliseconds>(deadline.clamp(std::chrono::hours{24}));
}

}  // namespace shmtx::detail
