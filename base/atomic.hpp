#pragma once

#include <atomic>

namespace shmtx::detail {

/// Sets `value` to `least` unless it is already as great.
template <class T>
void raise_to(std::atomic<T>& value, T least) {
  T seen = value.load();
  while (seen < least && !value.compare_exchange_weak(seen, least)) continue;
}

template <class T>
void lower_to(std::atomic<T>& value, T most) {
  for (T seen = value; most < seen && !value.compare_exchange_weak(seen, most);) continue;
}

}  // namespace shmtx::detail
