#include "runtime/locking/deadlock.hpp"

#include <algorithm>
#include <bitset>

#include "base/futex.hpp"

namespace shmtx::detail {
namespace {

using namespace std::chrono_literals;

/// How long a branch waits for an older global transaction before it suspects a deadlock.
constexpr Clock::duration global_patience = 20ms;

/// Under `DeadlockPolicy::timeout`. Every cycle has a member that waits for an older one, so the
/// short limit breaks it, and the oldest transaction gets through.
constexpr Clock::duration patience_with_older = 4ms;

/// Under `DeadlockPolicy::timeout`, how long a request waits for a younger transaction: as long as
/// its own had lived before this wait, and at least a second. So the limit doubles with each rerun.
Clock::duration patience_with_younger(const Locker& locker, Clock::duration waited) {
  const std::chrono::nanoseconds lived{static_cast<std::uint64_t>(now_ns()) - locker.age};
  return std::max<Clock::duration>(1s, lived - waited);
}

DeadlockPolicy policy_of(const Header& header) {
  return static_cast<DeadlockPolicy>(header.store.settings.deadlock_policy);
}

/// One request's view of the wait-for graph.
class WaitGraph {
 public:
  WaitGraph(Latch& latch, const Locker& locker, const LockRecord& request)
      : latch_(latch), memory_(latch.memory()), locker_(locker), request_(request) {}

  std::optional<Refusal> judge(Clock::duration waited) {
    if (locker_.global != 0) {
      for (const SlotIndex other : blockers()) {
        if (slot(other).global.get() == locker_.global) {
          return Refusal{LockOutcome::same_global, {other}};
        }
      }
      if (waited > global_patience) {
        std::vector<SlotIndex> path = path_to_older_global();
        if (!path.empty()) return Refusal{LockOutcome::gave_way, std::move(path)};
      }
    }
    std::vector<SlotIndex> causes = apply_policy(waited);
    if (causes.empty()) return std::nullopt;
    return Refusal{LockOutcome::gave_way, std::move(causes)};
  }

 private:
  using SlotSet = std::bitset<limits::open_transactions>;

  Slot& slot(SlotIndex index) const { return memory_.slot(index); }

  std::vector<SlotIndex> blockers() const {
    std::vector<SlotIndex> slots;
    for_each_blocker(memory_, request_, [&](const LockRecord& other) {
      slots.push_back(other.slot);
      return true;
    });
    return slots;
  }

  bool is_older(SlotIndex a, SlotIndex b) const {
    return std::tuple{slot(a).age.get(), slot(a).global.get(), a} <
           std::tuple{slot(b).age.get(), slot(b).global.get(), b};
  }

  /// A prepared branch waits for no lock, so waiting for it closes no cycle.
  bool may_wait_again(SlotIndex other) const { return slot(other).branch.get() == ObjectId::null; }

  void doom(SlotIndex victim) {
    if (slot(victim).doomed.get() != 0) return;
    latch_.journalled_store(slot(victim).doomed, 1);
    latch_.end_step();
    latch_.wake(victim);
  }

  /// Returns those that this request must give way to, if any.
  std::vector<SlotIndex> apply_policy(Clock::duration waited) {
    const SlotIndex own = locker_.slot;
    const DeadlockPolicy policy = policy_of(memory_.header());
    if (policy == DeadlockPolicy::detect) return break_cycles();
    for (const SlotIndex other : blockers()) {
      if (!may_wait_again(other)) continue;
      const bool older = is_older(other, own);
      if (policy == DeadlockPolicy::wound_wait && !older) doom(other);
      if (policy == DeadlockPolicy::wait_die && older) return {other};
      if (policy == DeadlockPolicy::timeout &&
          waited >= (older ? patience_with_older : patience_with_younger(locker_, waited))) {
        return {other};
      }
    }
    return {};
  }

  /// Dooms a member of each cycle through this request. Returns the first cycle in which that
  /// member would be this one, or which has a dead member and so needs no victim.
  std::vector<SlotIndex> break_cycles() {
    const SlotIndex own = locker_.slot;
    // Nobody waits for a transaction whose only record is the last of its queue and holds nothing.
    if (slot(own).lock_count.get() == 1 && !is_upgrade(request_) &&
        request_.next_in_queue.get() == BlockRef::null) {
      return {};
    }
    // Behind a writer that is running, every chain of waits ends there.
    const LockRecord& first = *first_blocker(memory_, request_);
    if (first.held.get() == LockMode::write &&
        slot(first.slot).waiting_on.get() == BlockRef::null) {
      return {};
    }
    const auto is_dead = [&](SlotIndex s) { return !memory_.is_alive(slot(s).owner); };
    for (;;) {
      std::vector<SlotIndex> cycle = path_to([&](SlotIndex s) { return s == own; });
      if (cycle.empty()) return cycle;
      // The one with the fewest locks, but never the oldest, which is thus sure to finish.
      std::ranges::sort(cycle, [&](SlotIndex a, SlotIndex b) { return is_older(b, a); });
      const SlotIndex victim =
          *std::ranges::min_element(cycle.begin(), cycle.end() - 1, {},
                                    [&](SlotIndex s) { return slot(s).lock_count.get(); });
      if (victim == own || std::ranges::any_of(cycle, is_dead)) return cycle;
      doom(victim);
    }
  }

  // Any cycle across regions has an edge from a younger global transaction to an older one, or from
  // one to itself, with only local transactions in between.
  std::vector<SlotIndex> path_to_older_global() const {
    return path_to([&](SlotIndex other) {
      const std::uint64_t global = slot(other).global.get();
      return other != locker_.slot && global != 0 && may_wait_again(other) &&
             (global == locker_.global || is_older(other, locker_.slot));
    });
  }

  /// The slots on a chain of waits from this one to one that is `wanted`, which comes first. Those
  /// that are already giving way lead nowhere.
  std::vector<SlotIndex> path_to(FunctionRef<bool(SlotIndex)> wanted) const {
    struct Reached {
      SlotIndex slot;
      std::size_t from;
    };
    std::vector<Reached> reached{{locker_.slot, 0}};
    SlotSet seen;
    SlotSet covered;
    std::vector<SlotIndex> path;
    for (std::size_t i = 0; i < reached.size() && path.empty(); ++i) {
      if (covered[raw(reached[i].slot)]) continue;
      const Slot& waiter = slot(reached[i].slot);
      if (waiter.waiting_on.get() == BlockRef::null || waiter.doomed.get() != 0) continue;
      const LockRecord& request = memory_.lock(waiter.waiting_on.get());
      cover_earlier_requests(request, covered);
      const auto known = static_cast<std::ptrdiff_t>(reached.size());
      for_each_blocker(memory_, request, [&](const LockRecord& other) {
        if (wanted(other.slot)) {
          path.push_back(other.slot);
          for (std::size_t at = i; at != 0; at = reached[at].from) path.push_back(reached[at].slot);
        } else if (!seen[raw(other.slot)] && !covered[raw(other.slot)]) {
          seen[raw(other.slot)] = true;
          reached.push_back({other.slot, i});
        }
        return path.empty();
      });
      // The latest arrival goes first, since it covers the most.
      std::reverse(reached.begin() + known, reached.end());
    }
    return path;
  }

  /// Whatever blocks an earlier request for the same object, in no stronger a mode, also blocks
  /// this one. A search need not follow those, and so stays linear in the length of a queue.
  void cover_earlier_requests(const LockRecord& request, SlotSet& covered) const {
    if (is_upgrade(request)) return;
    for (const LockRecord* other = &memory_.lock(memory_.entry(request.index).locks.get());
         other != &request; other = &memory_.lock(other->next_in_queue.get())) {
      if (is_waiting(*other) && !is_upgrade(*other) &&
          other->wanted.get() <= request.wanted.get()) {
        covered[raw(other->slot)] = true;
      }
    }
  }

  Latch& latch_;
  const Memory& memory_;
  const Locker& locker_;
  const LockRecord& request_;
};

}  // namespace

std::optional<Refusal> judge_wait(Latch& latch, const Locker& locker, const LockRecord& request,
                                  Clock::duration waited) {
  if (locker.patient) return std::nullopt;
  return WaitGraph{latch, locker, request}.judge(waited);
}

bool is_wait_timed(const Header& header, const Locker& locker) {
  return locker.global != 0 || policy_of(header) == DeadlockPolicy::timeout;
}

}  // namespace shmtx::detail
