// The two kinds of store to shared memory: journalled and plain.
#pragma once

#include <atomic>

namespace shmtx::detail {

/// A word of shared memory that only the latch's holder changes. There are two ways to store to it,
/// and the choice decides what others find if this process dies:
///
/// - `Latch::journalled_store` first saves the old value, so the store is undone unless its step
///   ends. This is the usual one.
/// - `plain_store` is never undone. It is right only for memory that nothing leads to yet, for a
///   hint that may be wrong, and for work past a commit point, which a survivor finishes.
///
/// Both are release stores. That publishes what was written before them to readers that take no
/// latch, and it keeps the compiler to program order, which is the order that a repair finds.
template <class T>
class Cell {
  static_assert(std::atomic<T>::is_always_lock_free && (sizeof(T) == 4 || sizeof(T) == 8));

 public:
  T get() const { return value_.load(std::memory_order_acquire); }

  void plain_store(T value) { value_.store(value, std::memory_order_release); }

 private:
  std::atomic<T> value_;
};

}  // namespace shmtx::detail
