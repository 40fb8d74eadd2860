#pragma once

#include <cstdlib>

#include "base/bytes.hpp"

namespace shmtx::fuzz {

inline detail::Bytes input(const std::uint8_t* data, std::size_t size) {
  return std::as_bytes(std::span{data, size});
}

inline void insist(bool condition) {
  if (!condition) std::abort();
}

}  // namespace shmtx::fuzz
