// Who holds the latch, or the role of flusher.
#pragma once

#include <atomic>
#include <cstdint>

#include "runtime/memory/ids.hpp"

namespace shmtx::detail {

/// A process's token in the lower half, and which of its threads in the upper. 0 is nobody.
///
/// Other processes care only for the token. The thread is for a process that exits from a signal
/// handler, and has to know whether the interrupted thread was the holder.
using Holder = std::uint64_t;

/// Set in the latch's word while someone may be asleep on it.
inline constexpr Holder sleepers_bit = 1U << 31;

constexpr Token token_of(Holder holder) { return static_cast<Token>(holder & (sleepers_bit - 1)); }

/// Identifies the thread by its thread pointer. Those of two threads differ by at least a page, so
/// the low 12 bits are dropped.
inline Holder this_thread_as_holder(Token token) {
  return reinterpret_cast<std::uintptr_t>(__builtin_thread_pointer()) >> 12 << 32 | raw(token);
}

/// If the calling thread is the holder, leaves `word` as the thread's death would.
inline void abandon_if_held(std::atomic<Holder>& word, Token token) {
  Holder seen = word;
  while ((seen & ~sleepers_bit) == this_thread_as_holder(token) &&
         !word.compare_exchange_weak(seen, raw(Token::abandoned) | (seen & sleepers_bit))) {
  }
}

}  // namespace shmtx::detail
