// A sleeper watches every object that its run read, with one exception. If a queue was empty in the
// committed state that the run saw, then "empty" is all that the run can have learned from the
// queue's ends and last link, whatever it did with them. So the sleeper leaves those unwatched and
// waits as one of the queue's consumers (engine/watches.hpp).
//
// - Each look is made under the latch, after the records are in place, and `wakeups` is read before
//   it. So no change can fall between a look and the sleep.
// - Being woken only leads to a look. The body runs again only if that finds a reason.
// - The turn only saves work. Any number of consumers may run at once, so it is safe to take the
//   turn from one that merely seems to be stuck.
#include "runtime/transaction/retry_wait.hpp"

#include <algorithm>
#include <vector>

#include "base/fail.hpp"
#include "base/futex.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/locking/watches.hpp"
#include "runtime/mvcc/versions.hpp"
#include "runtime/transaction/queue_layout.hpp"

namespace shmtx::detail {
namespace {

/// No single death or stop needs this tick. It is for when both of the consumers that were alerted
/// are lost.
constexpr std::chrono::milliseconds idle_retry_tick{500};

/// How long a consumer keeps the turn to itself. It doubles with each that has the turn, so that a
/// body which is only slow is joined by few others.
constexpr std::chrono::milliseconds turn_patience{50};
constexpr std::uint32_t most_patience_doublings = 5;

class RetryWait {
 public:
  RetryWait(Latch& latch, GrowingAllocator& allocator, const RetriedRun& run)
      : latch_(latch),
        memory_(latch.memory()),
        allocator_(allocator),
        slot_index_(run.slot),
        alarm_(run.alarm),
        slot_(memory_.slot(run.slot)),
        read_at_(run.snapshot != Timestamp::none ? run.snapshot
                                                 : memory_.header().commits.clock.load()) {
    choose_watches(run);
    empty_slot(latch_, slot_);
    slot_.snapshot = Timestamp::none;
  }

  void run() {
    if (latch_.deadline().passed()) fail_timed_out();
    if (has_any_changed() || alarm_.is_due()) return;
    for (Watch& watch : watches_) {
      watch.record = &lock_record(latch_, allocator_, slot_index_, index_of(watch.id));
      settle_lock(latch_, *watch.record, LockMode::watch);
    }
    for (bool woken = true;; woken = slot_.wakeups != seen_) {
      seen_ = slot_.wakeups;
      // An object can change only after its watchers are woken.
      if (woken) {
        for (const Watch& watch : watches_) set_flag(latch_, *watch.record, LockFlag::woken, false);
        join_queues();
        if (has_any_changed()) return release_locks(latch_, slot_);
      }
      const bool expired = latch_.deadline().passed();
      if (look_at_queues(expired)) return;
      if (expired) fail_timed_out();
      if (alarm_.is_due()) return release_locks(latch_, slot_);
      latch_.unlocked([&] { sleep(); });
    }
  }

 private:
  struct Watch {
    ObjectId id;
    bool existed;

    /// The header of a queue that has never had a push. The first push changes it, which the
    /// queue's consumers deal with, so only its destruction counts here.
    bool of_unused_queue = false;
    LockRecord* record = nullptr;
  };

  struct AwaitedQueue {
    ObjectId header;
    LockRecord* record = nullptr;  ///< Null until the queue has ends.
  };

  /// Needs the run's snapshot or locks.
  void choose_watches(const RetriedRun& run) {
    std::set<ObjectId> unwatched;
    std::set<ObjectId> unused_queues;
    for (const ObjectId id : run.empty_queues) {
      Version* version = version_at(memory_, id, read_at_);
      if (version == nullptr) continue;  // Created by this run.
      const auto header = load<QueueHeader>(version->bytes());
      if (header.back == ObjectId::null) {
        unused_queues.insert(id);
      } else {
        const std::optional<ObjectId> link = link_at(header.front);
        if (!link || link != link_at(header.back)) continue;  // This run emptied it.
        unwatched.insert({header.front, header.back, *link});
      }
      queues_.push_back({id});
    }
    for (const Access& access : run.accesses) {
      if (access.is_creation() || unwatched.contains(access.id)) continue;
      watches_.push_back(
          {access.id, access.original != nullptr, unused_queues.contains(access.id)});
    }
  }

  std::optional<ObjectId> link_at(ObjectId end) const {
    Version* version =
        is_in_table(memory_.header(), index_of(end)) ? version_at(memory_, end, read_at_) : nullptr;
    if (version == nullptr || !version->type.matches(queue_end_type)) return std::nullopt;
    return load<QueueEnd>(version->bytes()).link;
  }

  bool has_any_changed() const {
    return std::ranges::any_of(watches_, [&](const Watch& watch) {
      const Version* newest = newest_version(memory_, watch.id);
      if (newest == nullptr) return watch.existed;
      return !watch.of_unused_queue && newest->timestamp.get() > read_at_;
    });
  }

  /// Becomes a consumer of each queue that has ends by now. May let go of the latch.
  void join_queues() {
    for (AwaitedQueue& queue : queues_) {
      Version* version = queue.record == nullptr ? newest_version(memory_, queue.header) : nullptr;
      if (version == nullptr) continue;
      const auto header = load<QueueHeader>(version->bytes());
      if (header.back == ObjectId::null) continue;
      queue.record = &lock_record(latch_, allocator_, slot_index_, index_of(header.back));
      latch_.journalled_store(queue.record->front_end, index_of(header.front));
      latch_.end_step();
    }
  }

  /// Returns whether it has taken a turn. With `expired`, it does not wait for another's to end.
  bool look_at_queues(bool expired) {
    alert_ = false;
    for (const AwaitedQueue& queue : queues_) {
      if (queue.record == nullptr) continue;
      LockRecord& record = *queue.record;
      if (!has_items(memory_, record)) {
        set_flag(latch_, record, LockFlag::alerted, false);
      } else if (expired || is_turn_free(record.index)) {
        take_turn(record);
        return true;
      } else {
        ensure_alerted(latch_, record.index);
        alert_ |= has_flag(record, LockFlag::alerted);
      }
    }
    return false;
  }

  /// Only the latest to take the turn is waited for. The others have had their time.
  bool is_turn_free(ObjectIndex back_end) {
    for (;;) {
      std::uint32_t turns = 0;
      SlotIndex latest{};
      const auto since_ns = [&](SlotIndex slot) { return memory_.slot(slot).turn_since_ns.get(); };
      for_each_in_queue(memory_, back_end, [&](const LockRecord& record) {
        if (!has_flag(record, LockFlag::has_turn)) return;
        if (turns++ == 0 || since_ns(record.slot) > since_ns(latest)) latest = record.slot;
      });
      if (turns == 0) return true;
      // A process in another time namespace can seem to have taken it in the future.
      const std::chrono::nanoseconds kept{std::abs(now_ns() - since_ns(latest))};
      const bool overdue =
          kept >= turn_patience * (1 << std::min(turns - 1, most_patience_doublings));
      // Most turns end within a tick, and need no test.
      if (kept < liveness_tick / 2 || !reclaim_if_abandoned(latch_, latest)) return overdue;
    }
  }

  void take_turn(LockRecord& record) {
    latch_.journalled_store(slot_.turn_since_ns, now_ns());
    latch_.journalled_store(record.held, LockMode::none);
    latch_.journalled_store(record.flags, raw(LockFlag::has_turn));
    latch_.end_step();
    ensure_alerted(latch_, record.index);
    release_locks(latch_, slot_, &record);
  }

  /// Runs without the latch. Returns when there is a reason to look.
  void sleep() const {
    const Deadline deadline = latch_.deadline();
    do {
      memory_.check_usable();
      futex_wait(slot_.wakeups, seen_,
                 alarm_.clamp(deadline.clamp(alert_ ? liveness_tick : idle_retry_tick)));
    } while (queues_.empty() && slot_.wakeups == seen_ && !deadline.passed() && !alarm_.is_due());
    memory_.check_usable();
  }

  [[noreturn]] void fail_timed_out() const {
    fail(Errc::timeout,
         "timed out in retry: nothing that the transaction waits for in {} came about",
         quote_path(memory_.region()));
  }

  Latch& latch_;
  const Memory& memory_;
  GrowingAllocator& allocator_;
  const SlotIndex slot_index_;
  const Alarm& alarm_;
  Slot& slot_;
  const Timestamp read_at_;

  std::vector<Watch> watches_;
  std::vector<AwaitedQueue> queues_;
  std::uint32_t seen_ = 0;  ///< The slot's `wakeups` before the last look.
  bool alert_ = false;      ///< Whether it stands by for a consumer that has the turn.
};

}  // namespace

void sleep_after_retry(const Memory& memory, GrowingAllocator& allocator, const RetriedRun& run,
                       Deadline deadline) {
  Latch latch{memory, deadline};
  RetryWait{latch, allocator, run}.run();
}

}  // namespace shmtx::detail
