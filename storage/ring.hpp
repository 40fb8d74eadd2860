#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "storage/file.hpp"

struct io_uring;

namespace shmtx::detail {

/// An io_uring instance for one thread at a time. No call returns with a request in flight.
class Ring {
 public:
  static constexpr std::size_t depth = 64;

  /// Null where the kernel, a seccomp filter or a memory limit refuses.
  static std::unique_ptr<Ring> try_create();

  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;
  ~Ring();

  /// Runs up to `depth` writes together, and gives each one's byte count or negated error. Returns
  /// false if the kernel would not take them all; the ring is then of no further use.
  bool write(int fd, std::span<const Write> writes, std::span<long> results);

 private:
  explicit Ring(std::unique_ptr<io_uring> ring);

  std::unique_ptr<io_uring> ring_;
  std::uint32_t generation_;
};

}  // namespace shmtx::detail
