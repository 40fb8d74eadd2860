// What a process does for a region while its own threads do other things: it flushes deferred
// commits, checkpoints, scrubs, seals an idle log, frees old versions and sweeps up after the dead.
//
// The housekeeping thread of an idle region wakes once a second. While commits are being made, it
// is on watch in the processes that make them and in a few others, the standbys, which finish the
// work if those die. Standbys are called at a fixed rate, however many processes there are.
#pragma once

#include <future>
#include <mutex>
#include <vector>

#include "base/worker.hpp"
#include "runtime/commit/group_commit.hpp"

namespace shmtx::detail {

/// How long a process that is ending waits for its deferred commits to become durable.
inline constexpr std::chrono::milliseconds exit_patience{5000};

class Background {
 public:
  /// `resolve_branches` is called now and then, on a thread of its own, while there are any.
  Background(const Memory& memory, Store& store, GroupCommit& group_commit,
             std::function<void()> resolve_branches);

  /// Until this is called there are no threads, and only those who wait get anything done.
  void start();
  void stop() noexcept;

  void note_deferred_commit() {
    if (pace_ != Pace::committing) start_committing();
  }

  /// For the flusher, after each group.
  void note_flush() noexcept;

  std::future<void> when_durable(Timestamp timestamp);

  /// Settles the futures that can be. With `closing`, fails the rest.
  void keep_promises(bool closing = false);

  /// For a process that is ending. Waits until its deferred commits are durable, or the deadline
  /// passes. Safe in a signal handler, whatever that has interrupted.
  void flush_before_exit(Deadline deadline) noexcept;

  /// Sweeps, frees and seals whatever there is now.
  void tidy(Deadline deadline);

 private:
  /// Only a process that makes deferred commits keeps to the flush interval. It goes on for a while
  /// after the last, so that a steady committer never has to wake the thread.
  enum class Pace : std::uint8_t { idle, lingering, committing };

  void start_committing();
  void wake(Worker& worker) noexcept;
  bool call_standbys_when_due() noexcept;

  Clock::duration keep_house(bool woken);
  Clock::duration choose_pause();
  void flush_when_due(Deadline deadline);
  std::int64_t flush_due_in_ns() const;
  void fail_promises(const std::exception_ptr& error);
  void sweep_when_due();
  void free_memory(Deadline deadline) const;

  Clock::duration checkpoint_and_scrub();
  std::int64_t scrub_due_in_ns() const;

  const Memory& memory_;
  Header& header_;
  Store& store_;
  GroupCommit& group_commit_;
  Scrubber scrubber_;
  std::atomic<bool> started_ = false;
  std::atomic<bool> exiting_ = false;
  std::atomic<bool> resolving_ = false;
  std::atomic<Pace> pace_ = Pace::idle;

  // For the housekeeping thread. Its watch ends once this time has passed and this commit is
  // durable.
  std::int64_t watch_until_ns_ = 0;
  Timestamp watched_{};

  std::mutex promises_mutex_;
  std::vector<std::pair<Timestamp, std::promise<void>>> promises_;

  Worker checkpointer_;
  Worker resolver_;
  Worker housekeeper_;
};

}  // namespace shmtx::detail
