#include "base/checksum.hpp"

#include <xxhash.h>

namespace shmtx::detail {

std::uint64_t checksum(Bytes bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace shmtx::detail
