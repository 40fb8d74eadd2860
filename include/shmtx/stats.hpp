#pragma once

#include <cstdint>
#include <string>

#include <shmtx/options.hpp>

namespace shmtx {

/// A region's state. Counters cover all processes, since the first of those attached opened it.
struct Stats {
  Strategy strategy = Strategy::automatic;
  DeadlockPolicy deadlock_policy = DeadlockPolicy::detect;

  /// How this process writes: "io_uring" or "system calls", and whether the log uses O_DIRECT.
  std::string io_backend;
  bool direct_io = false;

  std::uint64_t objects = 0;
  std::uint64_t memory_bytes = 0;       ///< Shared memory taken from the system.
  std::uint64_t memory_used_bytes = 0;  ///< The part of it that holds objects and their versions.
  std::uint64_t disk_bytes = 0;

  std::uint64_t commits = 0;    ///< Those that wrote something.
  std::uint64_t conflicts = 0;  ///< Runs thrown away, deadlock victims included.
  std::uint64_t deadlocks = 0;  ///< Runs thrown away by the deadlock policy.
  std::uint64_t groups = 0;     ///< Flushes: the sum of the next three.
  std::uint64_t wal_groups = 0;
  std::uint64_t intention_list_groups = 0;
  std::uint64_t shadow_paging_groups = 0;
  std::uint64_t checkpoints = 0;
  std::uint64_t forces = 0;
  std::uint64_t bytes_written = 0;

  /// What recovery dropped from the end of the files after a crash. Empty if it dropped nothing.
  std::string dropped_tail;
};

}  // namespace shmtx
