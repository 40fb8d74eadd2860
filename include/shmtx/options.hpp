#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <optional>

namespace shmtx {

/// How commits reach the disk. All four give the same guarantees.
enum class Strategy {
  automatic,       ///< The log for small groups of commits, shadow paging for bulk ones.
  wal,             ///< Append to a log and force once.
  intention_list,  ///< Force a list of new pages, then update the originals in place.
  shadow_paging,   ///< Write changed pages elsewhere, then swap the root.
};

/// What a transaction does when it has to wait for a lock.
enum class DeadlockPolicy {
  detect,      ///< Wait; when the waits form a cycle, rerun its cheapest member.
  wait_die,    ///< Wait for younger transactions only; otherwise rerun.
  wound_wait,  ///< Make younger holders rerun; wait for older ones.
  timeout,     ///< Wait briefly for older transactions and long for younger; then rerun.
};

enum class Durability {
  sync,      ///< On disk when the commit returns.
  deferred,  ///< On disk within about one flush interval, or after `Region::flush`.
};

enum class Isolation {
  serializable,  ///< As if the transactions ran one at a time, in an order that real time allows.
  snapshot,      ///< Reads see one snapshot; of two writers of an object the first to commit wins.
};

enum class Concurrency {
  optimistic,  ///< Take no locks; check for conflicts at commit.
  locking,     ///< Lock each object at first use, until the transaction ends.
};

struct RegionOptions {
  /// Unset: what the region has, `automatic` for a new one. Another value converts the region, or
  /// is `incompatible` while others have it open.
  std::optional<Strategy> strategy{};

  /// Where the first process to open the region puts the shared memory. The others follow it.
  std::filesystem::path memory_dir = "/dev/shm";

  /// Remembered and changed like `strategy`; `detect` for a new region.
  std::optional<DeadlockPolicy> deadlock_policy{};

  /// A group that may use a new region too. Unset: only its owner may.
  std::optional<gid_t> group{};

  /// The span of `deferred` commits that a crash may lose. The first process to open sets it.
  std::chrono::milliseconds flush_interval{10};

  /// Limits each wait in `open`, `read` and `flush`, and each transaction with no limit of its own.
  std::optional<std::chrono::milliseconds> timeout{};

  /// Never creates a region or changes its data: a write is `misuse`. A closed region needs only
  /// the right to read its files, and is loaded into this process's own memory. One that others
  /// have open needs the same rights as for writing.
  bool read_only = false;

  /// False, or SHMTX_IO_URING=0 in the environment, makes no io_uring call at all. That is for
  /// sandboxes that kill on the call. Where it is merely refused, shmtx does without by itself.
  bool io_uring = true;
};

struct TransactionOptions {
  Durability durability = Durability::sync;
  Isolation isolation = Isolation::serializable;
  Concurrency concurrency = Concurrency::optimistic;

  /// Covers all waits and reruns. Gives `timeout`, or `outcome_unknown` past the commit point.
  std::optional<std::chrono::milliseconds> timeout{};
};

}  // namespace shmtx
