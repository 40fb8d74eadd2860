// Killing a process at an exact point.
#pragma once

#include <cstddef>
#include <functional>

#include "runtime/memory/mapping.hpp"
#include "support/sanitized.hpp"

namespace shmtx::crash {

/// The store trap needs the processor's single-step flag, and signal handlers of its own.
#if defined(__x86_64__) && !SHMTX_SANITIZED
inline constexpr bool can_die_at_stores = true;
#else
inline constexpr bool can_die_at_stores = false;
#endif

/// Lets this process make `count` more stores to a region's memory, and kills it at the next. Every
/// store of the compiled code counts, with no help from it. The process must have one thread.
void die_after_stores(const detail::Mapping& mapping, std::size_t count);

/// Runs `victim` in a child. Once that has called `start_counting_system_calls`, its main thread
/// may make `count` of them, and is killed as it enters the next. Returns false if it finished
/// first.
bool die_after_system_calls(std::size_t count, const std::function<void()>& victim);
void start_counting_system_calls();

}  // namespace shmtx::crash
