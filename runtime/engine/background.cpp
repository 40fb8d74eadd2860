#include "runtime/engine/background.hpp"

#include "runtime/engine/garbage.hpp"
#include "runtime/engine/slots.hpp"
#include "runtime/memory/futex.hpp"

namespace shmtx::detail {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

constexpr milliseconds idle_pause{25};
constexpr milliseconds resolver_pause{100};
constexpr std::chrono::hours until_woken{1};
constexpr std::int64_t sweep_interval_ns = 40'000'000;
constexpr std::int64_t quiet_ns = 100'000'000;
constexpr std::int64_t scrub_step_ns = 1'000'000'000;
constexpr std::int64_t scrub_rest_ns = 10 * scrub_step_ns;  ///< Between passes.

/// So that a stopped process cannot keep this one from closing.
Deadline briefly() { return Deadline::after(milliseconds{50}); }

}  // namespace

Background::Background(const Memory& memory, Store& store, Flusher& flusher,
                       std::function<void()> resolve_branches)
    : memory_(memory),
      store_(store),
      flusher_(flusher),
      scrubber_(store),
      checkpointer_([this] {
        if (!memory_.is_retired()) flusher_.checkpoint(Deadline::now());
        scrub_when_due();
        return until_woken;
      }),
      resolver_([this, resolve = std::move(resolve_branches)] {
        if (!memory_.is_retired() && memory_.header().branches.get() > 0) resolve();
        return resolver_pause;
      }),
      keeper_([this] { return keep_house(); }) {}

void Background::start() {
  started_ = true;
  std::int64_t never_set = 0;
  memory_.header().next_scrub_ns.compare_exchange_strong(never_set, now_ns() + scrub_step_ns);
  keeper_.wake();
}

void Background::stop() noexcept {
  resolver_.stop();
  keeper_.stop();
  checkpointer_.stop();
}

void Background::wake(Worker& worker) noexcept {
  try {
    if (started_) worker.wake();
  } catch (const Error&) {
    // No thread to be had. The keeper asks again, and a flusher with a full log checkpoints itself.
  }
}

std::future<void> Background::when_durable(Timestamp timestamp) {
  std::future<void> future;
  {
    const std::lock_guard guard{promises_mutex_};
    future = promises_.emplace_back(timestamp, std::promise<void>{}).second.get_future();
  }
  keep_promises();
  wake(keeper_);
  return future;
}

void Background::keep_promises(bool closing) {
  const std::lock_guard guard{promises_mutex_};
  std::erase_if(promises_, [&](std::pair<Timestamp, std::promise<void>>& waiting) {
    try {
      if (memory_.header().durable >= waiting.first) {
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

Clock::duration Background::flush_when_due(Deadline deadline) {
  const Header& header = memory_.header();
  const std::int64_t half_interval_ns =
      std::max<std::int64_t>(header.flush_interval_ns / 2, 100'000);
  Pace pace = Pace::committing;
  if (pace_.compare_exchange_strong(pace, Pace::watching)) {
    watched_ = header.clock;
    watch_until_ns_ = now_ns() + quiet_ns;
  } else if (header.durable >= watched_ && now_ns() > watch_until_ns_) {
    pace = Pace::watching;
    pace_.compare_exchange_strong(pace, Pace::idle);
  }

  const auto promised = [&] {
    const std::lock_guard guard{promises_mutex_};
    return !promises_.empty();
  };
  const auto due_in_ns = [&] {
    return header.batch_started_ns.get() + half_interval_ns - now_ns();
  };
  if (promised()) {
    flusher_.await_durable(header.clock, deadline);
    keep_promises();
  } else if (header.damage_found || (header.durable < header.clock && due_in_ns() <= 0)) {
    flusher_.flush_if_free(deadline);
  }

  if (pace_ == Pace::idle) return idle_pause;
  const bool queued = header.flush_target.get() < header.clock;
  const std::int64_t pause_ns =
      queued ? std::max(due_in_ns(), half_interval_ns / 8) : half_interval_ns;
  return std::min<Clock::duration>(nanoseconds{pause_ns}, idle_pause);
}

Clock::duration Background::keep_house() {
  Header& header = memory_.header();
  keep_promises();
  if (memory_.is_retired()) return until_woken;
  const Clock::duration pause = flush_when_due(briefly());
  const Clock::time_point wake_at = Clock::now() + pause;

  // One process does these for all.
  const std::int64_t now = now_ns();
  std::int64_t due = header.next_sweep_ns;
  const bool other_clock = due > now + 2 * sweep_interval_ns;
  if ((now >= due || other_clock) &&
      header.next_sweep_ns.compare_exchange_strong(due, now + sweep_interval_ns)) {
    if (store_.strategy().wants_checkpoint()) wake(checkpointer_);
    free_memory(briefly());
    if (header.sealed < header.durable && now - header.last_flush_ns > quiet_ns) {
      flusher_.seal_if_free(briefly());
    }
  }
  if (is_scrub_due()) wake(checkpointer_);
  if (header.branches.get() > 0 && !resolving_) {
    resolver_.wake();
    resolving_ = true;
  }
  return std::max(wake_at - Clock::now(), Clock::duration{0});
}

// One process keeps at it, since it has the list of the pages that come next.
bool Background::is_scrub_due() const {
  const Header& header = memory_.header();
  const Token last = header.scrubber;
  const bool ours = last == memory_.token() || last == Token::none;
  return now_ns() >= header.next_scrub_ns + (ours ? 0 : 2 * scrub_step_ns);
}

void Background::scrub_when_due() {
  Header& header = memory_.header();
  std::int64_t due = header.next_scrub_ns;
  if (memory_.is_retired() || !is_scrub_due() ||
      !header.next_scrub_ns.compare_exchange_strong(due, now_ns() + scrub_step_ns) ||
      !flusher_.can_write()) {
    return;
  }
  header.scrubber = memory_.token();
  if (flusher_.scrub(scrubber_, briefly())) header.next_scrub_ns = now_ns() + scrub_rest_ns;
  if (header.damage_found) flusher_.flush_if_free(briefly());
}

void Background::free_memory(Deadline deadline) const {
  const Header& header = memory_.header();
  sweep_slots(memory_, deadline);
  if (!has_garbage(header) && header.queue_first.get() == BlockRef::null) return;
  Latch latch{memory_, deadline};
  trim_queue(latch);
  collect_garbage(latch);
}

void Background::tidy(Deadline deadline) {
  flusher_.checkpoint(deadline);
  free_memory(deadline);
  flusher_.seal_if_free(deadline);
  if (memory_.header().damage_found) flusher_.flush_if_free(deadline);
}

}  // namespace shmtx::detail
