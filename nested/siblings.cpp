#include "nested/siblings.hpp"

#include <algorithm>
#include <exception>

#include "nested/tasks.hpp"

namespace shmtx::detail {
namespace {

constexpr std::size_t widest_wave = 256;

class Siblings {
 public:
  using Children = std::vector<std::size_t>;

  Siblings(Workspace& parent, std::size_t count, FunctionRef<ChildEnd(Workspace&, std::size_t)> run,
           FunctionRef<void()> check)
      : parent_(parent), run_(run), check_(check), lanes_(std::min(count, widest_wave)) {}

  /// Runs `count` children from `first` on at the same time, and merges them in order.
  void run_wave(std::size_t first, std::size_t count) {
    const std::uint64_t wave = parent_.begin_wave();
    run_tasks(count, [&](std::size_t i) { run_in(lanes_[i], first + i); });
    check_();
    for (std::size_t i = 0; i < count; ++i) {
      Lane& lane = lanes_[i];
      parent_.merge_reads(lane.workspace);
      // However it ended, it has not seen what an earlier child did to an object that it used.
      if (parent_.collides(lane.workspace, wave)) {
        run_in(lane, first + i);
        check_();
        parent_.merge_reads(lane.workspace);
      }
      settle(lane, wave, first + i);
    }
  }

  ChildEnd finish() {
    while (!blocked_.empty() && std::exchange(merged_since_blocked_, false)) {
      for (const std::size_t child : std::exchange(blocked_, {})) run_wave(child, 1);
    }
    if (!blocked_.empty()) return ChildEnd::retried;
    if (failure_) std::rethrow_exception(failure_);
    return ChildEnd::committed;
  }

 private:
  struct Lane {
    Workspace workspace;
    ChildEnd end{};
    std::exception_ptr failure;
  };

  void run_in(Lane& lane, std::size_t child) {
    lane.workspace.reset(&parent_);
    lane.failure = nullptr;
    try {
      lane.end = run_(lane.workspace, child);
    } catch (...) {
      lane.failure = std::current_exception();
    }
  }

  void settle(Lane& lane, std::uint64_t wave, std::size_t child) {
    if (lane.failure) {
      record_failure(child, std::exchange(lane.failure, nullptr));
    } else if (lane.end == ChildEnd::retried) {
      blocked_.push_back(child);
    } else if (merge(lane.workspace, wave, child) && !blocked_.empty()) {
      merged_since_blocked_ = true;
    }
  }

  bool merge(Workspace& workspace, std::uint64_t wave, std::size_t child) {
    try {
      parent_.merge_changes(workspace, wave);
      return workspace.has_changes();
    } catch (...) {
      record_failure(child, std::current_exception());
      return false;
    }
  }

  void record_failure(std::size_t child, std::exception_ptr failure) {
    if (failure_ && failed_child_ < child) return;
    failure_ = std::move(failure);
    failed_child_ = child;
  }

  Workspace& parent_;
  FunctionRef<ChildEnd(Workspace&, std::size_t)> run_;
  FunctionRef<void()> check_;
  std::vector<Lane> lanes_;
  Children blocked_;
  bool merged_since_blocked_ = false;
  std::exception_ptr failure_;
  std::size_t failed_child_ = 0;
};

}  // namespace

ChildEnd run_siblings(Workspace& parent, std::size_t count,
                      FunctionRef<ChildEnd(Workspace&, std::size_t)> run,
                      FunctionRef<void()> check) {
  Siblings siblings{parent, count, run, check};
  for (std::size_t first = 0; first < count; first += widest_wave) {
    siblings.run_wave(first, std::min(widest_wave, count - first));
  }
  return siblings.finish();
}

}  // namespace shmtx::detail
