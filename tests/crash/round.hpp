// A round is one run of one scenario, in a process of its own. It fails by throwing, or by dying.
#pragma once

#include <atomic>
#include <chrono>

#include "crash/workload.hpp"
#include "runtime/region/open.hpp"
#include "support/scratch.hpp"

namespace shmtx::crash {

enum class Fault : std::uint8_t {
  kill,
  stop,
  death_at_store,
  death_at_system_call,
  power_cut,
  power_cut_in_recovery,
  io_error,
  full_disk,
  short_write,
  late_write,
  damaged_file,
  device_write_error,
  device_power_cut,
  remount,
};
inline constexpr std::size_t fault_count = 14;

/// Bugs that a round can put into the runtime from outside, to show that it would notice them.
enum class Plant : std::uint8_t {
  none,
  dropped_force,
  dropped_directory_sync,
  skipped_undo,
  skipped_roll_forward,
  skipped_validation,
  skipped_fence,
  trusted_cache,
};

/// In memory that a round's processes share with the harness.
struct Tally {
  std::array<std::atomic<std::uint64_t>, fault_count> tried;
  std::atomic<std::uint64_t> history_transactions;

  /// Rises for as long as the round gets on. If it stands still, the round has hung.
  std::atomic<std::uint64_t> progress;

  /// How long survivors took to commit again after each kill, in tenths of a millisecond.
  std::array<std::atomic<std::uint32_t>, 10'000> resume_histogram;
};

struct Round {
  std::uint64_t seed;
  std::size_t variant;  ///< Counts up from 0 for each strategy, for scenarios with several cases.
  Strategy strategy;
  const Workload& workload;
  bool quick;
  Plant plant;
  Tally& tally;
  Random random{seed};

  /// Counting a fault is progress too. A commit is not: one actor may go on while the rest hang.
  void note_progress() const { ++tally.progress; }
  void count(Fault fault) const;
  void record_resume(std::chrono::nanoseconds delay) const;

  /// The round's strategy, and a deadlock policy that its seed picks.
  RegionOptions options(const test::Scratch& scratch) const;
};

/// Tiny logs, so that a few commits bring growth, checkpoints and bulk groups.
detail::Environment cramped(bool background_threads);

struct Scenario {
  std::string name;
  void (*run)(Round&);

  /// How many variants cover it. 0 means one for each workload.
  std::size_t variants;

  /// Its part of the time that is left once every scenario is covered.
  double share;

  /// For one that measures time.
  bool runs_alone = false;

  /// For one that cannot run everywhere. Says why it must be skipped here, if it must.
  std::optional<std::string> (*obstacle)() = nullptr;
};

std::vector<Scenario>& all_scenarios();

struct RegisterScenario {
  explicit RegisterScenario(Scenario scenario) { all_scenarios().push_back(std::move(scenario)); }
};

}  // namespace shmtx::crash
