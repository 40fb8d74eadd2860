#include "storage/ring.hpp"

#include <liburing.h>

#include <cerrno>
#include <thread>

namespace shmtx::detail {

Ring::Ring(std::unique_ptr<io_uring> ring) : ring_(std::move(ring)), generation_(fork_generation) {}

std::unique_ptr<Ring> Ring::try_create() {
  auto ring = std::make_unique<io_uring>();
  io_uring_params parameters{};
  if (io_uring_queue_init_params(depth, ring.get(), &parameters) != 0) return nullptr;
  std::unique_ptr<Ring> result{new Ring{std::move(ring)}};
  // This feature came with IORING_OP_WRITE, in Linux 5.6.
  if ((parameters.features & IORING_FEAT_RW_CUR_POS) == 0) return nullptr;
  return result;
}

Ring::~Ring() {
  if (generation_ == fork_generation) io_uring_queue_exit(ring_.get());
}

bool Ring::write(int fd, std::span<const Write> writes, std::span<long> results) {
  constexpr std::size_t longest_write = std::size_t{1} << 30;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    io_uring_sqe* request = io_uring_get_sqe(ring_.get());
    const auto length = static_cast<unsigned>(std::min(writes[i].bytes.size(), longest_write));
    io_uring_prep_write(request, fd, writes[i].bytes.data(), length, writes[i].offset);
    io_uring_sqe_set_data64(request, i);
  }

  // The kernel waits only if it took every request, and a signal ends the wait, not the requests.
  const int submitted = io_uring_submit_and_wait(ring_.get(), static_cast<unsigned>(writes.size()));
  for (int pending = submitted; pending > 0;) {
    io_uring_cqe* completion = nullptr;
    const int status = io_uring_wait_cqe(ring_.get(), &completion);
    if (status == 0) {
      results[completion->user_data] = completion->res;
      io_uring_cqe_seen(ring_.get(), completion);
      --pending;
    } else if (status != -EINTR) {
      std::this_thread::yield();
    }
  }
  return submitted == static_cast<int>(writes.size());
}

}  // namespace shmtx::detail
