#pragma once

#include <atomic>
#include <memory>

#include "base/descriptor.hpp"

namespace shmtx::detail {

/// This process's one `T`, which is never destroyed. A forked child makes a new one and leaves the
/// inherited one alone, because its mutex may be held by a thread that the child does not have.
template <class T>
T& per_process() {
  struct Instance {
    std::uint32_t generation = fork_generation;
    T value{};
  };
  static std::atomic<Instance*> current = nullptr;
  for (Instance* seen = current;;) {
    if (seen != nullptr && seen->generation == fork_generation) return seen->value;
    auto fresh = std::make_unique<Instance>();
    if (current.compare_exchange_strong(seen, fresh.get())) return fresh.release()->value;
  }
}

}  // namespace shmtx::detail
