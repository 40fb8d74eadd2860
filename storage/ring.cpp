// A ring is never torn down. If it were, the kernel would interrupt every thread that has used it,
// some time later, and a program's `epoll_wait` would fail with EINTR though no signal came.
#include "storage/ring.hpp"

#include <liburing.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <thread>

#include "base/per_process.hpp"
#include "base/pool.hpp"

namespace shmtx::detail {
namespace {

/// One ring for each thread that writes at the same time, up to a limit on their descriptors.
class Rings {
 public:
  /// Null if there is none to be had.
  io_uring* take() {
    if (state_ == State::refused) return nullptr;
    if (const std::optional<io_uring*> idle = idle_.take()) return *idle;
    if (count_ >= all_.size()) return nullptr;
    const std::size_t place = count_++;
    if (place >= all_.size()) return nullptr;

    io_uring_params parameters{};
    const int status = io_uring_queue_init_params(ring_depth, &all_[place], &parameters);
    // This feature came with IORING_OP_WRITE, in Linux 5.6.
    if (status == 0 && (parameters.features & IORING_FEAT_RW_CUR_POS) != 0) {
      state_ = State::working;
      return &all_[place];
    }
    if (status == 0) io_uring_queue_exit(&all_[place]);
    if (state_ == State::untried) refuse();
    return nullptr;
  }

  void give_back(io_uring* ring) { idle_.give_back(ring); }
  void refuse() { state_ = State::refused; }

  bool is_usable() {
    if (state_ == State::untried) {
      if (io_uring* ring = take()) give_back(ring);
    }
    return state_ == State::working;
  }

 private:
  enum class State { untried, working, refused };

  std::atomic<State> state_ = State::untried;
  std::array<io_uring, 8> all_{};
  std::atomic<std::size_t> count_ = 0;
  Pool<io_uring*> idle_;
};

/// Returns false if the kernel would not take them all.
bool submit_and_wait(io_uring& ring, int fd, std::span<const Write> writes,
                     std::span<long> results) {
  constexpr std::size_t longest_write = std::size_t{1} << 30;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    io_uring_sqe* request = io_uring_get_sqe(&ring);
    const auto length = static_cast<unsigned>(std::min(writes[i].bytes.size(), longest_write));
    io_uring_prep_write(request, fd, writes[i].bytes.data(), length, writes[i].offset);
    request->user_data = i;
  }

  // The kernel waits only if it took every request, and a signal ends the wait, not the requests.
  const int submitted = io_uring_submit_and_wait(&ring, static_cast<unsigned>(writes.size()));
  for (int pending = submitted; pending > 0;) {
    io_uring_cqe* completion = nullptr;
    const int status = io_uring_wait_cqe(&ring, &completion);
    if (status == 0) {
      results[completion->user_data] = completion->res;
      io_uring_cqe_seen(&ring, completion);
      --pending;
    } else if (status != -EINTR) {
      std::this_thread::yield();
    }
  }
  return submitted == static_cast<int>(writes.size());
}

}  // namespace

bool is_io_uring_switched_off() {
  const char* setting = std::getenv("SHMTX_IO_URING");
  return setting != nullptr && std::string_view{setting} == "0";
}

bool is_io_uring_usable() { return per_process<Rings>().is_usable(); }

bool write_by_ring(int fd, std::span<const Write> writes, std::span<long> results) {
  auto& rings = per_process<Rings>();
  io_uring* ring = rings.take();
  if (ring == nullptr) return false;
  // A write is cancelled when the kernel cannot start a worker for it, as at RLIMIT_NPROC.
  if (!submit_and_wait(*ring, fd, writes, results) ||
      std::ranges::count(results.first(writes.size()), -ECANCELED) > 0) {
    rings.refuse();
    return false;
  }
  rings.give_back(ring);
  return true;
}

}  // namespace shmtx::detail
