#pragma once

#include <atomic>

namespace shmtx::detail {

/// Sets `value` to `least` unless it is already as great.
template <class T>
void raise_to(std::atomic<T>& value, T least) {
  T seen = value.load();
  while (seen < least && !value.compare_exchange_weak(seen, least)) continue;
}

}  // namespace shmtx::detail
