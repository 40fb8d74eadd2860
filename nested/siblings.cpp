#include "nested/siblings.hpp"

#include <algorithm>
#include <exception>
#include <numeric>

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

  /// Runs up to a wave of children until each has committed, thrown or retried.
  void settle(Children children) {
    while (!children.empty()) {
      Children losers = run_wave(children);
      if (2 * losers.size() > children.size()) {
        // They collide with each other, so further waves would gain one child each.
        for (const std::size_t child : losers) run_wave({&child, 1});
        return;
      }
      children = std::move(losers);
    }
  }

  ChildEnd finish() {
    while (!blocked_.empty() && std::exchange(merged_since_blocked_, false)) {
      for (const std::size_t child : std::exchange(blocked_, {})) run_wave({&child, 1});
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

  /// Returns those that collided.
  Children run_wave(std::span<const std::size_t> children) {
    const std::uint64_t wave = parent_.begin_wave();
    run_tasks(children.size(), [&](std::size_t i) {
      Lane& lane = lanes_[i];
      lane.workspace.reset(&parent_);
      try {
        lane.end = run_(lane.workspace, children[i]);
      } catch (...) {
        lane.failure = std::current_exception();
      }
    });
    check_();

    Children losers;
    bool merged = false;
    for (std::size_t i = 0; i < children.size(); ++i) {
      Lane& lane = lanes_[i];
      parent_.merge_reads(lane.workspace);
      if (lane.failure) {
        // It has no effect, so it counts as having run first.
        record_failure(children[i], std::exchange(lane.failure, nullptr));
      } else if (lane.end == ChildEnd::retried) {
        blocked_.push_back(children[i]);
      } else if (parent_.collides(lane.workspace, wave)) {
        losers.push_back(children[i]);
      } else {
        merged |= merge(lane.workspace, wave, children[i]);
      }
    }
    merged_since_blocked_ |= merged && !blocked_.empty();
    return losers;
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
    Siblings::Children wave(std::min(widest_wave, count - first));
    std::iota(wave.begin(), wave.end(), first);
    siblings.settle(std::move(wave));
  }
  return siblings.finish();
}

}  // namespace shmtx::detail
