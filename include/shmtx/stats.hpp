#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <shmtx/options.hpp>

namespace shmtx {

/// A region's state. Process ids are as each process sees itself, in its own PID namespace.
struct Stats {
  Strategy strategy = Strategy::automatic;
  DeadlockPolicy deadlock_policy = DeadlockPolicy::detect;

  /// How the last flush was written, by whichever process; before the first, how this one would.
  bool io_uring = false;   ///< Otherwise plain system calls.
  bool direct_io = false;  ///< Whether the log uses O_DIRECT.

  std::uint64_t objects = 0;            ///< Names and the parts of containers are objects too.
  std::uint64_t memory_bytes = 0;       ///< Shared memory taken from the system.
  std::uint64_t memory_used_bytes = 0;  ///< The part of it that holds objects and their versions.
  std::uint64_t disk_bytes = 0;

  /// The counters cover all processes, for as long as any has had the region open without a break.
  std::chrono::duration<double> counted_for{};
  std::uint64_t commits = 0;    ///< Those that wrote something.
  std::uint64_t conflicts = 0;  ///< Runs thrown away, deadlock victims included.
  std::uint64_t deadlocks = 0;  ///< Runs thrown away by the deadlock policy.
  std::uint64_t flushes = 0;    ///< Groups of commits made durable: the sum of the next three.
  std::uint64_t wal_flushes = 0;
  std::uint64_t intention_list_flushes = 0;
  std::uint64_t shadow_paging_flushes = 0;
  std::uint64_t checkpoints = 0;
  std::uint64_t forces = 0;
  std::uint64_t written_bytes = 0;

  struct NamedObject {
    std::string name;
    std::string type;  ///< In words, for people.
    std::uint64_t size_bytes = 0;
  };
  std::uint64_t named_object_count = 0;
  std::vector<NamedObject> named_objects;  ///< By name; the first 1,000.

  std::vector<pid_t> processes;
  std::uint64_t open_transactions = 0;

  struct Snapshot {
    pid_t process = 0;
    std::uint64_t commits_behind = 0;
  };
  std::optional<Snapshot> oldest_snapshot;

  struct Wait {
    pid_t waiter = 0;
    pid_t holder = 0;  ///< 0 for a branch in doubt whose process has gone.
    std::uint64_t object = 0;
  };
  std::vector<Wait> waits;

  /// A process that has kept all others from committing for a while, as one that is stopped can.
  /// The waits and the branches may then be missing.
  std::optional<pid_t> stalled_by;

  struct Branch {
    std::chrono::duration<double> age{};
    std::uint64_t locked_objects = 0;
  };
  std::vector<Branch> branches_in_doubt;

  /// What recovery dropped from the end of the files after a crash. Empty if it dropped nothing.
  std::string dropped_tail;

  /// More counters. The scrub reads the files in the background, over and over, to find damage.
  std::uint64_t healings = 0;  ///< Times that damage in the files was mended from memory.
  std::uint64_t scrubs = 0;    ///< Passes over all of the files.
  std::uint64_t scrubbed_bytes = 0;
};

struct BackupReport {
  std::uint64_t objects = 0;
  std::uint64_t disk_bytes = 0;

  /// Prepared branches that the copy holds too, with their locks, until each is resolved there.
  std::uint64_t branch_in_doubt_count = 0;
};

}  // namespace shmtx
