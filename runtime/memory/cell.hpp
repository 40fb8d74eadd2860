#pragma once

#include <atomic>

namespace shmtx::detail {

/// A word of shared memory that only the latch's holder changes, through `Latch::set`.
///
/// Stores are releases. That publishes what was written before them to readers that take no latch,
/// and it keeps the compiler to program order, which is the order that a repair finds after a
/// death.
template <class T>
class Cell {
  static_assert(std::atomic<T>::is_always_lock_free && (sizeof(T) == 4 || sizeof(T) == 8));

 public:
  T get() const { return value_.load(std::memory_order_acquire); }

  /// Not undone by a repair. For memory that nothing leads to yet, and for what rolls forward.
  void put(T value) { value_.store(value, std::memory_order_release); }

 private:
  std::atomic<T> value_;
};

}  // namespace shmtx::detail
