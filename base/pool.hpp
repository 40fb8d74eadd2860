#pragma once

#include <limits>
#include <mutex>
#include <optional>
#include <vector>

namespace shmtx::detail {

/// Things that are costly to make, kept for the next thread that needs one.
template <class T>
class Pool {
 public:
  /// Nothing if all are in use.
  std::optional<T> take() {
    const std::lock_guard guard{mutex_};
    if (idle_.empty()) return std::nullopt;
    std::optional<T> taken = std::move(idle_.back());
    idle_.pop_back();
    return taken;
  }

  /// Drops it if `most_idle` are idle already.
  void give_back(T thing, std::size_t most_idle = std::numeric_limits<std::size_t>::max()) {
    const std::lock_guard guard{mutex_};
    if (idle_.size() < most_idle) idle_.push_back(std::move(thing));
  }

 private:
  std::mutex mutex_;
  std::vector<T> idle_;
};

}  // namespace shmtx::detail
