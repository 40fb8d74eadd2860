#include "crash/round.hpp"

namespace shmtx::crash {

std::vector<NamedWorkload>& all_workloads() {
  static std::vector<NamedWorkload> workloads;
  return workloads;
}

std::vector<Scenario>& all_scenarios() {
  static std::vector<Scenario> scenarios;
  return scenarios;
}

void Round::count(Fault fault) const {
  ++tally.tried[static_cast<std::size_t>(fault)];
  note_progress();
}

void Round::record_resume(std::chrono::nanoseconds delay) const {
  const auto bucket = static_cast<std::size_t>(delay / std::chrono::microseconds{100});
  ++tally.resume_histogram[std::min(bucket, tally.resume_histogram.size() - 1)];
}

RegionOptions Round::options(const test::Scratch& scratch) const {
  RegionOptions options = scratch.options(strategy);
  options.deadlock_policy = static_cast<DeadlockPolicy>(Random{seed}.below(4));
  return options;
}

detail::Environment cramped(bool background_threads) {
  return {
      .tuning = {.first_log_bytes = 8 << 10, .log_limit_bytes = 48 << 10, .bulk_bytes = 16 << 10},
      .background_threads = background_threads};
}

}  // namespace shmtx::crash
