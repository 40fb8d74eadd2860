// Runs a workload's turns, and keeps outside the region a record of what was promised about them.
#pragma once

#include "crash/round.hpp"

namespace shmtx::crash {

/// For one actor, in turns: durable <= acknowledged <= attempted.
template <class Count>
struct BasicReceipt {
  Count durable;
  Count acknowledged;
  Count attempted;
};

using Receipts = std::array<BasicReceipt<std::uint64_t>, actor_count>;
using SharedReceipts = std::array<BasicReceipt<std::atomic<std::uint64_t>>, actor_count>;

/// What a failure may have taken: nothing, or what was not yet durable.
enum class Lost { nothing, memory };

class Actors {
 public:
  explicit Actors(const Round& round) : round_(round) {}

  void set_up(const Region& region) const;

  /// Commits the actor's next turn.
  void step(const Region& region, std::size_t actor, Durability durability,
            std::optional<std::chrono::milliseconds> timeout = {}) const;

  /// Also notes that all acknowledged turns are durable.
  void flush(const Region& region) const;

  Receipts receipts() const;

  /// Throws unless the region has every promised turn, nothing else but whole turns that were
  /// attempted, and sound structures. Returns what it has.
  Progress verify(const Region& region, Lost lost) const {
    return verify(region, lost, receipts());
  }
  Progress verify(const Region& region, Lost lost, const Receipts& promised) const;

  /// After a recovery: takes what it found as the new record.
  void restart_from(const Progress& progress) const;

 private:
  const Round& round_;
  test::Shared<SharedReceipts> receipts_;
};

/// Throws if the shared structures are broken or anything has leaked.
void require_sound(const Region& region);

/// Runs `work` in a process that is then killed, so that nothing is closed. Throws if `work` does.
void run_and_die(const std::function<void()>& work);

}  // namespace shmtx::crash
