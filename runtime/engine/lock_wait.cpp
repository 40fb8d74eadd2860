#include "runtime/engine/lock_wait.hpp"

#include <algorithm>
#include <bitset>
#include <vector>

#include "runtime/engine/slots.hpp"
#include "runtime/memory/futex.hpp"

namespace shmtx::detail {
namespace {

using namespace std::chrono_literals;

/// How long a branch waits for an older global transaction before it suspects a deadlock.
constexpr Clock::duration global_patience = 20ms;

/// Under `DeadlockPolicy::timeout`. Every cycle has a member that waits for an older one, so the
/// short limit breaks it, and the oldest transaction gets through.
constexpr Clock::duration patience_with_older = 4ms;

/// As long as the transaction had lived before this wait, so that it doubles with each rerun.
Clock::duration patience_with_younger(const Locker& locker, Clock::duration waited) {
  const std::chrono::nanoseconds lived{static_cast<std::uint64_t>(now_ns()) - locker.age};
  return std::max<Clock::duration>(1s, lived - waited);
}

/// Why a request is to stop waiting.
struct Refusal {
  LockOutcome outcome;
  std::vector<SlotIndex> causes;  ///< The refusal is void if one of these is dead.
};

/// One request's view of the wait-for graph.
class Waiter {
 public:
  Waiter(Latch& latch, const Locker& locker)
      : latch_(latch), memory_(latch.memory()), locker_(locker) {}

  /// Unset if there is no reason to stop waiting.
  std::optional<Refusal> judge(const std::vector<SlotIndex>& blockers, Clock::duration waited) {
    if (locker_.patient) return std::nullopt;
    if (locker_.global != 0) {
      for (const SlotIndex other : blockers) {
        if (slot(other).global.get() == locker_.global) {
          return Refusal{LockOutcome::same_global, {other}};
        }
      }
      if (waited > global_patience) {
        std::vector<SlotIndex> path = path_to_older_global();
        if (!path.empty()) return Refusal{LockOutcome::gave_way, std::move(path)};
      }
    }
    std::vector<SlotIndex> causes = apply_policy(blockers, waited);
    if (causes.empty()) return std::nullopt;
    return Refusal{LockOutcome::gave_way, std::move(causes)};
  }

 private:
  Slot& slot(SlotIndex index) const { return memory_.slot(index); }

  bool is_older(SlotIndex a, SlotIndex b) const {
    return std::tuple{slot(a).age.get(), slot(a).global.get(), a} <
           std::tuple{slot(b).age.get(), slot(b).global.get(), b};
  }

  /// A prepared branch waits for no lock, so waiting for it closes no cycle.
  bool may_wait_again(SlotIndex other) const { return slot(other).branch.get() == ObjectId::null; }

  void doom(SlotIndex victim) {
    if (slot(victim).doomed.get() != 0) return;
    latch_.set(slot(victim).doomed, 1);
    latch_.end_step();
    latch_.wake(victim);
  }

  /// Returns those that this request must give way to, if any.
  std::vector<SlotIndex> apply_policy(const std::vector<SlotIndex>& blockers,
                                      Clock::duration waited) {
    const SlotIndex own = locker_.slot;
    const auto policy =
        static_cast<DeadlockPolicy>(memory_.header().store.settings.deadlock_policy);
    if (policy == DeadlockPolicy::detect) return break_cycles();
    for (const SlotIndex other : blockers) {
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
    std::bitset<limits::open_transactions> seen;
    std::vector<SlotIndex> path;
    for (std::size_t i = 0; i < reached.size() && path.empty(); ++i) {
      const Slot& waiter = slot(reached[i].slot);
      if (waiter.waiting_on.get() == BlockRef::null || waiter.doomed.get() != 0) continue;
      for_each_blocker(memory_, memory_.lock(waiter.waiting_on.get()),
                       [&](const LockRecord& other) {
                         if (wanted(other.slot)) {
                           path.push_back(other.slot);
                           for (std::size_t at = i; at != 0; at = reached[at].from)
                             path.push_back(reached[at].slot);
                         } else if (!seen[raw(other.slot)]) {
                           seen[raw(other.slot)] = true;
                           reached.push_back({other.slot, i});
                         }
                         return path.empty();
                       });
    }
    return path;
  }

  Latch& latch_;
  const Memory& memory_;
  const Locker& locker_;
};

void sleep_for_lock(Latch& latch, const Slot& slot, Token blocker, Clock::duration waited) {
  const Memory& memory = latch.memory();
  const std::uint32_t seen = slot.wakeups;
  latch.unlocked([&] {
    const Clock::duration tick = waited < 100ms ? liveness_tick : 4 * liveness_tick;
    if (futex_wait(slot.wakeups, seen, latch.deadline().clamp(tick))) return;
    memory.check_usable();
    if (!memory.is_alive(blocker)) sweep_slots(memory, latch.deadline());
  });
}

}  // namespace

bool is_being_finished(const Memory& memory, const LockRecord& holder, const Locker& locker) {
  const Slot& slot = memory.slot(holder.slot);
  return locker.finishing != 0 && slot.global.get() == locker.finishing &&
         slot.branch.get() != ObjectId::null;
}

LockOutcome acquire_lock(Latch& latch, Room& room, const Locker& locker, ObjectIndex index,
                         LockMode mode) {
  const Memory& memory = latch.memory();
  Slot& slot = memory.slot(locker.slot);
  if (locker.finishing != 0) {
    // Where the branch holds a lock, that is as good as ours, and others are queued behind it.
    bool covered = false;
    for_each_lock(memory, memory.entry(index).locks.get(), &LockRecord::next_in_queue,
                  [&](const LockRecord& other) {
                    covered |= other.held.get() >= mode && is_being_finished(memory, other, locker);
                  });
    if (covered) return LockOutcome::granted;
  }
  slot.age.put(locker.age);
  slot.global.put(locker.global);
  LockRecord& record = lock_record(latch, room, locker.slot, index);
  const LockMode held = record.held.get();
  if (held >= mode) return LockOutcome::granted;
  latch.set(record.wanted, mode);
  latch.set(slot.waiting_on, memory.ref_of(&record));
  latch.end_step();

  std::vector<SlotIndex> blockers;
  for (std::optional<Clock::time_point> started;;) {
    blockers.clear();
    for_each_blocker(memory, record, [&](const LockRecord& other) {
      blockers.push_back(other.slot);
      return true;
    });
    const auto finish = [&](LockOutcome outcome) {
      settle_lock(latch, record, outcome == LockOutcome::granted ? mode : held);
      return outcome;
    };
    if (slot.doomed.get() != 0) return finish(LockOutcome::gave_way);
    if (blockers.empty()) return finish(LockOutcome::granted);
    if (locker.interrupted) return finish(LockOutcome::interrupted);

    if (!started) started = Clock::now();
    const Clock::duration waited = Clock::now() - *started;
    std::optional<Refusal> refusal = Waiter{latch, locker}.judge(blockers, waited);
    if (!refusal && latch.deadline().passed()) {
      refusal = Refusal{LockOutcome::timed_out, {blockers.front()}};
    }
    const auto reclaim = [&](SlotIndex other) { return reclaim_if_abandoned(latch, other); };
    if (refusal) {
      if (std::ranges::none_of(refusal->causes, reclaim)) return finish(refusal->outcome);
    } else if (memory.slot(blockers.front()).branch.get() == ObjectId::null ||
               !reclaim(blockers.front())) {
      sleep_for_lock(latch, slot, memory.slot(blockers.front()).owner, waited);
    }
  }
}

}  // namespace shmtx::detail
