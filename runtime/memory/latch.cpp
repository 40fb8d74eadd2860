#include "runtime/memory/latch.hpp"

#include "runtime/engine/install.hpp"
#include "runtime/memory/futex.hpp"
#include "storage/fail.hpp"

namespace shmtx::detail {
namespace {

// The latch's word is 0, or its holder's token, with this bit if someone may be asleep on it.
constexpr std::uint32_t sleepers_bit = 1U << 31;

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

Token latch_holder(const Header& header) { return Token{header.latch.load() & ~sleepers_bit}; }

void Latch::lock() {
  std::uint32_t free = 0;
  if (!header_.latch.compare_exchange_strong(free, raw(memory_.token()))) lock_contended();
  held_ = true;
}

void Latch::lock_contended() {
  std::atomic<std::uint32_t>& word = header_.latch;
  const std::uint32_t own = raw(memory_.token());
  for (int spin = 0; spin < spins_before_sleeping; ++spin) {
    pause_briefly(std::min(spin + 1, 8));
    std::uint32_t seen = word.load(std::memory_order_relaxed);
    if (seen == 0 && word.compare_exchange_strong(seen, own)) return;
  }

  // A holder that is merely passing through must not use up a timeout of zero.
  for (bool overdue = false;;) {
    std::uint32_t seen = word.load();
    if (seen == 0) {
      if (word.compare_exchange_strong(seen, own | sleepers_bit)) return;
      continue;
    }
    if (overdue && !memory_.is_alive(Token{seen & ~sleepers_bit})) {
      if (!word.compare_exchange_strong(seen, own | sleepers_bit)) continue;
      undo_step();
      if (header_.committing.get() != 0) finish_commit(*this);
      return;
    }
    if (overdue && deadline_.passed()) {
      fail(Errc::timeout, "timed out waiting for a busy or stopped process that is changing {}",
           quote_path(memory_.region()));
    }
    overdue = word.compare_exchange_strong(seen, seen | sleepers_bit) &&
              !futex_wait(word, seen | sleepers_bit, liveness_tick);
  }
}

void Latch::unlock() noexcept {
  if (count_ > 0) undo_step();
  held_ = false;
  if ((header_.latch.exchange(0) & sleepers_bit) != 0) futex_wake_one(header_.latch);
  for (std::size_t i = 0; i < wake_count_; ++i) futex_wake(memory_.slot(to_wake_[i]).wakeups);
  wake_count_ = 0;
}

void Latch::undo_step() noexcept {
  const Journal& journal = header_.journal;
  for (std::size_t i = journal.count.load(std::memory_order_acquire); i-- > 0;) {
    const auto [offset, value] = journal.records[i];
    std::byte* cell = reinterpret_cast<std::byte*>(&header_) + (offset & ~std::uint64_t{1});
    if ((offset & 1) != 0) {
      reinterpret_cast<Cell<std::uint32_t>*>(cell)->put(static_cast<std::uint32_t>(value));
    } else {
      reinterpret_cast<Cell<std::uint64_t>*>(cell)->put(value);
    }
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
