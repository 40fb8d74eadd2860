#include "runtime/region/background.hpp"

#include "base/futex.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/memory/huge_pages.hpp"
#include "runtime/mvcc/garbage.hpp"

namespace shmtx::detail {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

constexpr milliseconds idle_pause{1000};
constexpr milliseconds watch_pause{25};
constexpr milliseconds resolver_pause{100};
constexpr std::chrono::hours until_woken{1};

constexpr std::int64_t millisecond_ns = 1'000'000;
constexpr std::int64_t sweep_interval_ns = 40 * millisecond_ns;
constexpr std::int64_t quiet_before_sealing_ns = 100 * millisecond_ns;
constexpr std::int64_t standby_call_interval_ns = 50 * millisecond_ns;
constexpr std::int64_t watch_ns = 200 * millisecond_ns;  ///< Long enough to see to the seal.
constexpr std::int64_t scrub_step_ns = 1000 * millisecond_ns;
constexpr std::int64_t scrub_rest_ns = 10 * scrub_step_ns;  ///< Between passes.

/// The deadline for a piece of background work. It is short because closing the region waits for
/// these threads, and a stopped process must not be able to hold that up.
Deadline briefly() { return Deadline::after(milliseconds{50}); }

/// For work that one process does for all. True for the caller that is to do it now.
bool take_turn(std::atomic<std::int64_t>& next_ns, std::int64_t interval_ns) {
  const std::int64_t now = now_ns();
  std::int64_t due = next_ns;
  const bool other_clock = due > now + 2 * scrub_rest_ns;
  return (now >= due || other_clock) && next_ns.compare_exchange_strong(due, now + interval_ns);
}

}  // namespace

Background::Background(const Memory& memory, Store& store, GroupCommit& group_commit,
                       std::function<void()> resolve_branches)
    : memory_(memory),
      header_(memory.header()),
      store_(store),
      group_commit_(group_commit),
      scrubber_(store),
      checkpointer_([this](bool /*woken*/) { return checkpoint_and_scrub(); }),
      resolver_([this, resolve = std::move(resolve_branches)](bool /*woken*/) -> Clock::duration {
        if (memory_.has_stopped() || header_.branches.count.get() == 0) {
          resolving_ = false;
          return until_woken;
        }
        resolve();
        return resolver_pause;
      }),
      housekeeper_([this](bool woken) { return keep_house(woken); }, &memory.process().wakeups) {}

void Background::start() {
  std::int64_t never_set = 0;
  header_.housekeeping.next_scrub_ns.compare_exchange_strong(never_set, now_ns() + scrub_step_ns);
  started_ = true;
  housekeeper_.wake();
}

void Background::stop() noexcept {
  resolver_.stop();
  housekeeper_.stop();
  checkpointer_.stop();
}

void Background::wake(Worker& worker) noexcept {
  try {
    if (started_) worker.wake();
  } catch (const Error&) {
    // No thread to be had. The housekeeping thread asks again, and a flusher with a full log
    // checkpoints itself.
  }
}

// The standbys are called before the commit returns, since this process may be killed just after.
void Background::start_committing() {
  if (pace_.exchange(Pace::committing) == Pace::idle) {
    housekeeper_.wake_if_started();
    call_standbys_when_due();
  }
  // For a commit that a destructor or an exit handler makes after `flush_before_exit`.
  if (exiting_) flush_before_exit(Deadline::after(exit_patience));
}

void Background::note_flush() noexcept {
  if (call_standbys_when_due()) housekeeper_.wake_if_started();
  if (store_.strategy().wants_checkpoint()) wake(checkpointer_);
}

bool Background::call_standbys_when_due() noexcept {
  if (!take_turn(header_.housekeeping.next_standby_call_ns, standby_call_interval_ns)) return false;
  try {
    memory_.wake_other_processes(2);
  } catch (const Error&) {
    // They look once a second anyway.
  }
  return true;
}

std::future<void> Background::when_durable(Timestamp timestamp) {
  std::future<void> future;
  {
    const std::lock_guard guard{promises_mutex_};
    future = promises_.emplace_back(timestamp, std::promise<void>{}).second.get_future();
  }
  keep_promises();
  housekeeper_.wake_if_started();
  return future;
}

void Background::keep_promises(bool closing) {
  const std::lock_guard guard{promises_mutex_};
  std::erase_if(promises_, [&](std::pair<Timestamp, std::promise<void>>& waiting) {
    try {
      if (header_.commits.durable >= waiting.first) {
        waiting.second.set_value();
        return true;
      }
      memory_.check_usable();
      if (!closing) return false;
      fail(Errc::outcome_unknown, "{} was closed while a stopped process held up its flush",
           quote_path(memory_.region()));
    } catch (const Error&) {
      waiting.second.set_exception(std::current_exception());
      return true;
    }
  });
}

void Background::fail_promises(const std::exception_ptr& error) {
  const std::lock_guard guard{promises_mutex_};
  std::erase_if(promises_, [&](std::pair<Timestamp, std::promise<void>>& waiting) {
    if (header_.commits.durable >= waiting.first) return false;
    waiting.second.set_exception(error);
    return true;
  });
}

// The housekeeping thread does the flush, since this one may have been interrupted inside `malloc`.
void Background::flush_before_exit(Deadline deadline) noexcept {
  abandon_if_held(header_.latch, memory_.token());
  abandon_if_held(header_.group_commit.flusher, memory_.token());
  exiting_ = true;
  if (!started_ || pace_.exchange(Pace::idle) == Pace::idle) return;
  const Timestamp latest = header_.commits.clock;
  housekeeper_.wake_if_started();
  while (header_.commits.durable < latest && !memory_.has_stopped() && !deadline.passed()) {
    std::this_thread::sleep_for(std::chrono::microseconds{100});
  }
}

Clock::duration Background::keep_house(bool woken) {
  if (exiting_) group_commit_.await_durable(header_.commits.clock, briefly());
  keep_promises();
  if (memory_.has_stopped()) return until_woken;
  if (woken) watch_until_ns_ = now_ns() + watch_ns;
  flush_when_due(briefly());
  const Clock::time_point wake_at = Clock::now() + choose_pause();

  sweep_when_due();
  if (header_.group_commit.sealed < header_.commits.durable &&
      now_ns() - header_.group_commit.last_flush_ns > quiet_before_sealing_ns) {
    group_commit_.seal_if_free(briefly());
  }
  if (scrub_due_in_ns() < (header_.housekeeping.scrubber == memory_.token() ? -scrub_step_ns : 0))
    wake(checkpointer_);
  if (header_.branches.count.get() > 0 && !resolving_) {
    resolving_ = true;
    try {
      resolver_.wake();
    } catch (const Error&) {
      resolving_ = false;  // No thread to be had, for now.
    }
  }
  return std::max(wake_at - Clock::now(), Clock::duration{0});
}

std::int64_t Background::flush_due_in_ns() const {
  return header_.batch.started_ns.get() + header_.flush_interval_ns / 2 - now_ns();
}

void Background::flush_when_due(Deadline deadline) {
  const auto promised = [&] {
    const std::lock_guard guard{promises_mutex_};
    return !promises_.empty();
  };
  if (promised()) {
    try {
      group_commit_.await_durable(header_.commits.clock, deadline);
    } catch (const Error& error) {
      if (error.code() == Errc::timeout) throw;
      fail_promises(std::current_exception());
    }
    keep_promises();
  } else if (header_.group_commit.damage_found ||
             (header_.commits.durable < header_.commits.clock && flush_due_in_ns() <= 0)) {
    group_commit_.flush_if_free(deadline);
  }
}

Clock::duration Background::choose_pause() {
  const std::int64_t now = now_ns();
  Pace pace = Pace::committing;
  if (pace_.compare_exchange_strong(pace, Pace::lingering)) {
    watch_until_ns_ = now + watch_ns;
    call_standbys_when_due();
  }
  if (now <= watch_until_ns_) {
    watched_ = header_.commits.clock;
  } else if (header_.commits.durable >= watched_) {
    pace = Pace::lingering;
    if (pace_.compare_exchange_strong(pace, Pace::idle) || pace == Pace::idle) return idle_pause;
  }

  if (pace_ == Pace::idle) return watch_pause;
  const std::int64_t half_interval_ns = header_.flush_interval_ns / 2;
  const bool queued = header_.commits.flush_target.get() < header_.commits.clock;
  const std::int64_t pause_ns =
      queued ? std::max(flush_due_in_ns(), half_interval_ns / 8) : half_interval_ns;
  return std::min<Clock::duration>(nanoseconds{pause_ns}, watch_pause);
}

void Background::sweep_when_due() {
  if (!take_turn(header_.housekeeping.next_sweep_ns, sweep_interval_ns)) return;
  if (store_.strategy().wants_checkpoint() || has_pages_to_collapse(memory_.mapping()))
    wake(checkpointer_);
  // Testing the lives of hundreds of processes takes a while, and is kept to a small share of a
  // core.
  const std::int64_t began = now_ns();
  free_memory(briefly());
  const std::int64_t took = now_ns() - began;
  if (header_.slots_ever_used > 64) {
    header_.housekeeping.next_sweep_ns =
        began + std::clamp(100 * took, sweep_interval_ns, nanoseconds{idle_pause}.count());
  }
}

// The process that made the last step of the scrub is due before the others, since it already has
// the list of the pages that come next. Another takes over only if it falls two steps behind.
std::int64_t Background::scrub_due_in_ns() const {
  const Token last = header_.housekeeping.scrubber;
  const bool ours = last == memory_.token() || last == Token::none;
  return header_.housekeeping.next_scrub_ns + (ours ? 0 : 2 * scrub_step_ns) - now_ns();
}

Clock::duration Background::checkpoint_and_scrub() {
  if (memory_.has_stopped()) return until_woken;
  group_commit_.checkpoint(Deadline::now());
  if (scrub_due_in_ns() <= 0 && take_turn(header_.housekeeping.next_scrub_ns, scrub_step_ns)) {
    header_.housekeeping.scrubber = memory_.token();
    if (group_commit_.scrub(scrubber_, briefly()))
      header_.housekeeping.next_scrub_ns = now_ns() + scrub_rest_ns;
    if (header_.group_commit.damage_found) group_commit_.flush_if_free(briefly());
  }
  collapse_some_pages(memory_.mapping());
  if (has_pages_to_collapse(memory_.mapping())) return Clock::duration{0};
  if (header_.housekeeping.scrubber != memory_.token()) return until_woken;
  return nanoseconds{std::max(scrub_due_in_ns(), millisecond_ns)};
}

void Background::free_memory(Deadline deadline) const {
  sweep_slots(memory_, deadline);
  if (!has_garbage(header_) && header_.queue.first.get() == BlockRef::null) return;
  Latch latch{memory_, deadline};
  trim_queue(latch);
  collect_garbage(latch);
}

void Background::tidy(Deadline deadline) {
  group_commit_.checkpoint(deadline);
  free_memory(deadline);
  group_commit_.seal_if_free(deadline);
  if (header_.group_commit.damage_found) group_commit_.flush_if_free(deadline);
}

}  // namespace shmtx::detail
