#include "runtime/memory/latch.hpp"

#include "base/assert.hpp"
#include "base/fail.hpp"
#include "base/futex.hpp"

namespace shmtx::detail {
namespace {

/// The lower half of the latch's word, since a futex has only 32 bits. Only the kernel reads it
/// through this reference.
const std::atomic<std::uint32_t>& futex_half(const std::atomic<Holder>& word) {
  return reinterpret_cast<const std::atomic<std::uint32_t>&>(word);
}

constexpr int spins_before_sleeping = 40;

void pause_briefly(int count) {
  for (int i = 0; i < count; ++i) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("isb");
#endif
  }
}

}  // namespace

Token latch_holder(const Header& header) { return token_of(header.latch); }

void Latch::lock() {
  Holder free = 0;
  if (!header_.latch.compare_exchange_strong(free, this_thread_as_holder(memory_.token())))
    lock_contended();
  SHMTX_ASSERT(lane_.journal.count == 0);
  held_ = true;
}

void Latch::lock_contended() {
  std::atomic<Holder>& word = header_.latch;
  const Holder own = this_thread_as_holder(memory_.token());
  for (int spin = 0; spin < spins_before_sleeping; ++spin) {
    pause_briefly(std::min(spin + 1, 8));
    Holder seen = word.load(std::memory_order_relaxed);
    if (seen == 0 && word.compare_exchange_strong(seen, own)) return;
  }

  MonitoredWait wait{futex_half(word), header_.latch_monitors};
  for (bool overdue = false;;) {
    Holder seen = word.load();
    if (seen == 0) {
      if (word.compare_exchange_strong(seen, own | sleepers_bit)) return;
      continue;
    }
    if (overdue && !memory_.is_alive(token_of(seen))) {
      if (!word.compare_exchange_strong(seen, own | sleepers_bit)) continue;
      return memory_.repair(*this);
    }
    if (overdue && deadline_.passed()) {
      fail(Errc::timeout, "timed out waiting for a busy or stopped process that is changing {}",
           quote_path(memory_.region()));
    }
    // A holder that is merely passing through must not use up a timeout of zero.
    const Deadline wake_by = later(deadline_, Deadline::after(liveness_tick));
    overdue = word.compare_exchange_strong(seen, seen | sleepers_bit) &&
              !wait.sleep(static_cast<std::uint32_t>(seen | sleepers_bit), wake_by, Channels{1});
  }
}

void Latch::unlock() noexcept {
  if (count_ > 0) undo_step();
  held_ = false;
  if ((header_.latch.exchange(0) & sleepers_bit) != 0) wake_a_sleeper();
  for (std::size_t i = 0; i < wake_count_; ++i) futex_wake(memory_.slot(to_wake_[i]).wakeups);
  wake_count_ = 0;
}

// Prefers a long sleeper to a monitor (see monitored_wait.hpp). A monitor tries for the latch at
// every tick anyway, and if it left, another waiter would have to be woken to take its place.
void Latch::wake_a_sleeper() const noexcept {
  const std::atomic<std::uint32_t>& word = futex_half(header_.latch);
  if (!header_.latch_monitors.has_long_sleepers() || !futex_wake_one(word, long_sleepers)) {
    futex_wake_one(word);
  }
}

void Latch::undo_step() noexcept {
  for (Lane& lane : header_.lanes) {
    if (lane.journal.count == 0) continue;
    lane.journal.undo(reinterpret_cast<std::byte*>(&header_));
    lane.journal.count = 0;
  }
  end_step();
}

void Latch::wake(SlotIndex slot) {
  ++memory_.slot(slot).wakeups;
  if (wake_count_ > 0 && to_wake_[wake_count_ - 1] == slot) return;
  if (wake_count_ < to_wake_.size()) {
    to_wake_[wake_count_++] = slot;
  } else {
    futex_wake(memory_.slot(slot).wakeups);
  }
}

}  // namespace shmtx::detail
