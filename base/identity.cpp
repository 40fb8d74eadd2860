#include "base/identity.hpp"

#include <sys/random.h>

#include <cerrno>

#include "base/fail.hpp"

namespace shmtx::detail {

std::uint64_t random_identity() {
  std::uint64_t value = 0;
  while (::getrandom(&value, sizeof value, 0) != sizeof value) {
    if (errno != EINTR) fail_system(errno, "get random bytes from", "getrandom");
  }
  return value;
}

}  // namespace shmtx::detail
