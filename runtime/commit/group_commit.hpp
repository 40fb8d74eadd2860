// Group commit across processes. Whoever needs something durable becomes the flusher if there is
// none, hands all that is queued to the strategy, and wakes those that it covered.
#pragma once

#include <functional>
#include <vector>

#include "runtime/commit/commit_queue.hpp"
#include "runtime/disk/scrubber.hpp"

namespace shmtx::detail {

class GroupCommit {
 public:
  /// `flushed` is called after each group, and must not block.
  GroupCommit(const Memory& memory, Store& store, std::function<void()> flushed)
      : memory_(memory), header_(memory.header()), store_(store), flushed_(std::move(flushed)) {}

  /// Throws `timeout`; `no_space` if the flush must wait for room; or `io` if the disk has failed.
  void await_durable(Timestamp timestamp, Deadline deadline) {
    if (header_.commits.durable < timestamp) await(timestamp, Goal::durable, deadline);
  }

  /// Call before a commit. Waits if flushing has fallen behind: that bounds both what a crash can
  /// lose and the memory that the queue takes. Throws `no_space` if the commit could not be
  /// flushed.
  void keep_pace(Durability durability, Deadline deadline);

  /// False if this process's RLIMIT_FSIZE is below the size of the files.
  bool can_write();

  /// These do nothing if another live thread is the flusher.
  void flush_if_free(Deadline deadline);
  void seal_if_free(Deadline deadline);

  /// Runs `work` as the flusher.
  void exclusively(Deadline deadline, FunctionRef<void()> work);

  /// Runs a checkpoint, if the strategy wants one. The caller does not become the flusher, so
  /// commits go on meanwhile.
  void checkpoint(Deadline deadline);

  /// One step of the scrub, not as the flusher. Returns whether its pass has ended. The next flush
  /// heals what it finds.
  bool scrub(Scrubber& scrubber, Deadline deadline);

  /// For the last process to leave. Leaves the files with nothing to recover, and verified.
  void close();

 private:
  class Role;

  /// What a waiter needs of a commit: only that a flusher has taken it into a group, or that it is
  /// on the disk.
  enum class Goal { taken, durable };

  void await(Timestamp timestamp, Goal goal, Deadline deadline);

  /// Until `reached()`, runs `lead` as the flusher or waits for the one there is. With a `commit`,
  /// it sleeps until the group of that commit needs it.
  void lead_or_follow(FunctionRef<bool()> reached, FunctionRef<void()> lead, Timestamp commit,
                      Deadline deadline);
  /// Waits briefly, before a flush, for more `sync` commits to join the group.
  void gather(Deadline deadline) const;
  /// For a process that cannot write the files. Returns after a while, `reached` or not.
  void leave_flush_to_others(FunctionRef<bool()> reached, Deadline deadline) const;

  // These four are for the flusher.
  void flush(Deadline deadline);
  void flush_group(Deadline deadline);
  void heal(Deadline deadline);
  void declare_durable(Timestamp end);

  /// As `stop_on_failure`, except that damage is left for healing and gives false.
  bool use_files(FunctionRef<void()> work);

  std::uint64_t largest_file_bytes() const;
  void check_size_limits();

  /// A failure of the disk stops the region. A timeout or a lack of space or resources passes
  /// through, and leaves the write to the next who tries.
  void stop_on_failure(FunctionRef<void()> write) const;

  const Memory& memory_;
  Header& header_;
  Store& store_;
  std::function<void()> flushed_;
  std::atomic<std::uint64_t> size_limit_ = 0;  ///< RLIMIT_FSIZE, when it was last asked for.
  // For the flusher.
  std::vector<Bytes> lists_;
};

}  // namespace shmtx::detail
