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

/// One request's view of the wait-for graph.
class Waiter {
 public:
  Waiter(Latch& latch, const Locker& locker, LockRecord& record)
      : latch_(latch), memory_(latch.memory()), locker_(locker), record_(record) {}

  /// `granted` means that there is no reason to stop waiting.
  LockOutcome judge(const std::vector<SlotIndex>& blockers, Clock::duration waited) {
    if (locker_.interrupted) return LockOutcome::interrupted;
    if (locker_.patient) return LockOutcome::granted;
    if (locker_.global != 0) {
      bool collides = false;
      for_each_blocker(memory_, record_, [&](const LockRecord& other) {
        collides = slot(other.slot).global.get() == locker_.global;
        return !collides;
      });
      if (collides) return LockOutcome::same_global;
      if (waited > global_patience && reaches_older_global()) return LockOutcome::gave_way;
    }
    return must_give_way(blockers, waited) ? LockOutcome::gave_way : LockOutcome::granted;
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

  bool must_give_way(const std::vector<SlotIndex>& blockers, Clock::duration waited) {
    const SlotIndex own = locker_.slot;
    switch (static_cast<DeadlockPolicy>(memory_.header().store.settings.deadlock_policy)) {
      case DeadlockPolicy::wait_die:
        return std::ranges::any_of(blockers, [&](SlotIndex other) {
          return may_wait_again(other) && is_older(other, own);
        });
      case DeadlockPolicy::wound_wait:
        for (const SlotIndex other : blockers) {
          if (may_wait_again(other) && is_older(own, other)) doom(other);
        }
        return false;
      case DeadlockPolicy::timeout:
        return std::ranges::any_of(blockers, [&](SlotIndex other) {
          return may_wait_again(other) &&
                 waited >= (is_older(other, own) ? patience_with_older
                                                 : patience_with_younger(locker_, waited));
        });
      case DeadlockPolicy::detect:
        break;
    }
    for (std::vector<SlotIndex> cycle;
         !(cycle = path_to([&](SlotIndex s) { return s == own; })).empty();) {
      // The one with the fewest locks, but never the oldest, which is thus sure to finish.
      std::ranges::sort(cycle, [&](SlotIndex a, SlotIndex b) { return is_older(b, a); });
      const SlotIndex victim =
          *std::ranges::min_element(cycle.begin(), cycle.end() - 1, {},
                                    [&](SlotIndex s) { return slot(s).lock_count.get(); });
      if (victim == own) return true;
      doom(victim);
    }
    return false;
  }

  // Any cycle across regions has an edge from a younger global transaction to an older one, or from
  // one to itself, with only local transactions in between.
  bool reaches_older_global() const {
    return !path_to([&](SlotIndex other) {
              const std::uint64_t global = slot(other).global.get();
              return other != locker_.slot && global != 0 && may_wait_again(other) &&
                     (global == locker_.global || is_older(other, locker_.slot));
            }).empty();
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
  LockRecord& record_;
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
    LockOutcome outcome = slot.doomed.get() != 0 ? LockOutcome::gave_way : LockOutcome::granted;
    Clock::duration waited{};
    if (outcome == LockOutcome::granted && !blockers.empty()) {
      if (!started) started = Clock::now();
      waited = Clock::now() - *started;
      outcome = Waiter{latch, locker, record}.judge(blockers, waited);
      if (outcome == LockOutcome::granted && latch.deadline().passed())
        outcome = LockOutcome::timed_out;
    }
    if (outcome != LockOutcome::granted || blockers.empty()) {
      settle_lock(latch, record, outcome == LockOutcome::granted ? mode : held);
      return outcome;
    }
    sleep_for_lock(latch, slot, memory.slot(blockers.front()).owner, waited);
  }
}

}  // namespace shmtx::detail
