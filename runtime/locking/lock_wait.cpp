// How a blocked request sleeps. It must notice a death within milliseconds, and yet a long queue
// must cost no more than a short one.
//
// - A few requests of each queue poll (lock_table.hpp). At every tick they test, without the latch,
//   the life of those that hold up the front of the queue, and of each other. Every change to the
//   queue raises their `wakeups`, after which they look again at whom to test.
// - The others sleep until they are woken. They also look once in a long while, in case all that
//   poll are dead or stopped. That while grows with the queue, so that together they look about
//   once in a tick at most.
// - The request that closes a cycle of waits finds it, so the deadlock policy is applied as a
//   request arrives, and again only if it loses a lock that it was woken for. As a safeguard it is
//   also applied each time that the wait has doubled.
// - A timed request looks, and is judged, at every tick. Few wait for long, since one that waits
//   for an older transaction soon gives way.
#include "runtime/locking/lock_wait.hpp"

#include <algorithm>
#include <vector>

#include "base/assert.hpp"
#include "base/futex.hpp"
#include "runtime/locking/deadlock.hpp"
#include "runtime/locking/slot_cleanup.hpp"

namespace shmtx::detail {
namespace {

/// The longest that a request goes without looking at its queue, unless the queue is long.
constexpr std::chrono::milliseconds look_interval{250};

/// Once its queue has stood still for this long, a request polls less often.
constexpr std::chrono::milliseconds long_stall{100};
constexpr std::chrono::milliseconds stalled_tick = 3 * liveness_tick;

/// The wait of one request that is in its queue.
class LockWait {
 public:
  LockWait(Latch& latch, const Locker& locker, LockRecord& request)
      : latch_(latch),
        memory_(latch.memory()),
        locker_(locker),
        slot_(memory_.slot(locker.slot)),
        request_(request),
        timed_(is_wait_timed(memory_.header(), locker)),
        seen_(slot_.wakeups) {}

  /// Leaves the request in the queue, for the caller to settle.
  LockOutcome run() {
    for (;;) {
      if (slot_.doomed.get() != 0) return LockOutcome::gave_way;
      const LockRecord* blocker = first_blocker(memory_, request_);
      if (blocker == nullptr) return LockOutcome::granted;
      if (locker_.interrupted) return LockOutcome::interrupted;

      if (const std::optional<Refusal> refusal = judge(*blocker)) {
        const auto reclaim = [&](SlotIndex cause) { return reclaim_if_abandoned(latch_, cause); };
        if (std::ranges::none_of(refusal->causes, reclaim)) return refusal->outcome;
        judge_after_ = {};
      } else {
        wait_behind(*blocker);
      }
    }
  }

 private:
  std::optional<Refusal> judge(const LockRecord& blocker) {
    looked_at_ = Clock::now();
    if (!started_) started_ = moved_at_ = looked_at_;
    const Clock::duration waited = looked_at_ - *started_;
    const bool overtaken = has_flag(request_, LockFlag::woken);
    set_flag(latch_, request_, LockFlag::woken, false);
    if (timed_ || overtaken || waited >= judge_after_) {
      judge_after_ = std::max<Clock::duration>(look_interval, 2 * waited);
      if (auto refusal = judge_wait(latch_, locker_, request_, waited)) return refusal;
    }
    if (!latch_.deadline().passed()) return std::nullopt;
    return Refusal{LockOutcome::timed_out, {blocker.slot}};
  }

  void wait_behind(const LockRecord& blocker) {
    const LockRecord& front = first_request(memory_, request_.index);
    const LockRecord* holder = first_blocker(memory_, front);
    const SlotIndex awaited = holder != nullptr ? holder->slot : front.slot;
    if (memory_.slot(awaited).branch.get() != ObjectId::null &&
        reclaim_if_abandoned(latch_, awaited)) {
      return;
    }

    if (!has_slept_) {
      const auto requests = static_cast<int>(offer_to_poll(latch_, request_));
      long_sleep_ = std::max(look_interval, requests * liveness_tick);
    }
    suspects_.clear();
    for (const SlotIndex other : {awaited, front.slot, blocker.slot}) suspect(other);
    const bool polls = has_flag(request_, LockFlag::polls);
    if (polls && has_slept_ && holder == nullptr) repeat_wakes(latch_, request_.index);
    if (polls) {
      for_each_in_queue(memory_, request_.index, [&](const LockRecord& other) {
        if (has_flag(other, LockFlag::polls)) suspect(other.slot);
      });
    }

    if (const std::uint32_t wakeups = slot_.wakeups; std::exchange(seen_, wakeups) != wakeups) {
      moved_at_ = looked_at_;
    }
    latch_.unlocked([&] { sleep(polls || timed_, memory_.slot(awaited)); });
  }

  void suspect(SlotIndex other) {
    const Token owner = memory_.slot(other).owner;
    if (std::ranges::find(suspects_, owner) == suspects_.end()) suspects_.push_back(owner);
  }

  /// Runs without the latch. Returns when there is a reason to look at the queue.
  void sleep(bool ticks, const Slot& awaited) {
    const Deadline deadline = latch_.deadline();
    const auto is_dead = [&](Token token) { return !memory_.is_alive(token); };
    for (Clock::time_point now = looked_at_;;) {
      memory_.check_usable();
      // Most waits end within the first sleep, and need no test.
      if (std::exchange(has_slept_, true) && std::ranges::any_of(suspects_, is_dead)) {
        return sweep_slots(memory_, deadline);
      }
      const auto tick = now - moved_at_ < long_stall ? liveness_tick : stalled_tick;
      futex_wait(slot_.wakeups, seen_, deadline.clamp(ticks ? tick : long_sleep_));
      now = Clock::now();
      // Only the latch shows whether a branch has been finished by a process that then died.
      if (slot_.wakeups != seen_ || timed_ || now - looked_at_ >= look_interval ||
          deadline.passed() || awaited.branch.get() != ObjectId::null) {
        return memory_.check_usable();
      }
    }
  }

  Latch& latch_;
  const Memory& memory_;
  const Locker& locker_;
  Slot& slot_;
  LockRecord& request_;
  const bool timed_;

  std::uint32_t seen_;  ///< The slot's `wakeups` at the last look.
  std::optional<Clock::time_point> started_;
  Clock::time_point looked_at_;  ///< The time of the last look.
  Clock::time_point moved_at_;   ///< When the queue was last seen to have changed.
  Clock::duration judge_after_{};
  std::chrono::milliseconds long_sleep_{};
  bool has_slept_ = false;
  std::vector<Token> suspects_;  ///< The processes whose life is tested.
};

}  // namespace

bool is_being_finished(const Memory& memory, const LockRecord& holder, const Locker& locker) {
  const Slot& slot = memory.slot(holder.slot);
  return locker.finishing != 0 && slot.global.get() == locker.finishing &&
         slot.branch.get() != ObjectId::null;
}

LockOutcome acquire_lock(Latch& latch, GrowingAllocator& allocator, const Locker& locker,
                         ObjectIndex index, LockMode mode) {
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
  slot.age.plain_store(locker.age);
  slot.global.plain_store(locker.global);
  LockRecord& record = lock_record(latch, allocator, locker.slot, index);
  const LockMode held = record.held.get();
  if (held >= mode) return LockOutcome::granted;
  SHMTX_ASSERT(slot.waiting_on.get() == BlockRef::null);
  latch.journalled_store(record.wanted, mode);
  latch.journalled_store(slot.waiting_on, memory.ref_of(&record));
  latch.end_step();

  const LockOutcome outcome = LockWait{latch, locker, record}.run();
  settle_lock(latch, record, outcome == LockOutcome::granted ? mode : held);
  return outcome;
}

}  // namespace shmtx::detail
