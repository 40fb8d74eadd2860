#include "base/futex.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <ctime>

namespace shmtx::detail {

bool futex_wait(const std::atomic<std::uint32_t>& word, std::uint32_t seen, Clock::duration longest,
                Channels channels) {
  const Clock::duration end = Clock::now().time_since_epoch() + longest;
  const auto seconds = std::chrono::floor<std::chrono::seconds>(end);
  const timespec until{seconds.count(), std::chrono::nanoseconds{end - seconds}.count()};
  return ::syscall(SYS_futex, &word, FUTEX_WAIT_BITSET, seen, &until, nullptr, channels) == 0 ||
         errno == EAGAIN;
}

void futex_wake(const std::atomic<std::uint32_t>& word, Channels channels) {
  ::syscall(SYS_futex, &word, FUTEX_WAKE_BITSET, std::numeric_limits<int>::max(), nullptr, nullptr,
            channels);
}

bool futex_wake_one(const std::atomic<std::uint32_t>& word, Channels channels) {
  return ::syscall(SYS_futex, &word, FUTEX_WAKE_BITSET, 1, nullptr, nullptr, channels) > 0;
}

}  // namespace shmtx::detail
