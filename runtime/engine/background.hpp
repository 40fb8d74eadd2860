#pragma once

#include <future>
#include <mutex>
#include <vector>

#include "runtime/engine/flusher.hpp"
#include "runtime/engine/worker.hpp"

namespace shmtx::detail {

/// What a process does for a region while its own threads do other things: it flushes deferred
/// commits, checkpoints, scrubs, seals an idle log, frees old versions and sweeps up after the
/// dead.
class Background {
 public:
  /// `resolve_branches` is called now and then, on a thread of its own, while there are any.
  Background(const Memory& memory, Store& store, Flusher& flusher,
             std::function<void()> resolve_branches);

  /// Until this is called there are no threads, and only those who wait get anything done.
  void start();
  void stop() noexcept;

  void note_deferred_commit() {
    if (pace_ != Pace::committing && pace_.exchange(Pace::committing) == Pace::idle) wake(keeper_);
  }
  void note_checkpoint_due() { wake(checkpointer_); }

  std::future<void> when_durable(Timestamp timestamp);

  /// Settles the futures that can be. With `closing`, fails the rest.
  void keep_promises(bool closing = false);

  /// Sweeps, frees and seals whatever there is now.
  void tidy(Deadline deadline);

 private:
  /// Only a process that makes deferred commits keeps to the flush interval. It goes on for a while
  /// after the last, so that a steady committer never has to wake the thread.
  enum class Pace : std::uint8_t { idle, watching, committing };

  void wake(Worker& worker) noexcept;
  Clock::duration keep_house();
  Clock::duration flush_when_due(Deadline deadline);
  bool is_scrub_due() const;
  void scrub_when_due();
  void free_memory(Deadline deadline) const;

  const Memory& memory_;
  Store& store_;
  Flusher& flusher_;
  Scrubber scrubber_;
  std::atomic<bool> started_ = false;
  std::atomic<Pace> pace_ = Pace::idle;
  Timestamp watched_{};
  std::int64_t watch_until_ns_ = 0;
  bool resolving_ = false;

  std::mutex promises_mutex_;
  std::vector<std::pair<Timestamp, std::promise<void>>> promises_;

  Worker checkpointer_;
  Worker resolver_;
  Worker keeper_;
};

}  // namespace shmtx::detail
