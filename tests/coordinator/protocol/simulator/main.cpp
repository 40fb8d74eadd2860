// usage: commit_simulator [SCHEDULES [FIRST_SEED]]
#include <fmt/core.h>

#include <random>
#include <string>

#include "world.hpp"

using shmtx::simulation::Plant;
using shmtx::simulation::Totals;
using shmtx::simulation::World;

namespace {

struct Failure {
  std::uint64_t seed;
  std::string what;
};

std::optional<Failure> simulate(std::uint64_t first_seed, std::uint64_t count, Plant plant,
                                Totals& totals) {
  for (std::uint64_t done = 0; done < count; ++done) {
    try {
      World{first_seed + done, plant, totals}.run();
    } catch (const std::logic_error& error) {
      return Failure{first_seed + done, error.what()};
    }
  }
  return std::nullopt;
}

bool catches_planted_faults() {
  const std::array<std::pair<Plant, const char*>, 5> plants{{
      {Plant::skip_forces, "a log that is never forced"},
      {Plant::silent_region_means_abort, "taking another region's silence for an abort"},
      {Plant::doubt_without_fence, "doubting a one-phase commit without fencing it"},
      {Plant::acknowledge_before_applying, "acknowledging before applying"},
      {Plant::no_resolver, "leaving orphaned branches alone"},
  }};
  bool all = true;
  for (const auto& [plant, name] : plants) {
    Totals ignored;
    const std::optional<Failure> failure = simulate(0, 1'000'000, plant, ignored);
    fmt::print("planted {}: {}\n", name,
               failure ? fmt::format("caught at seed {}, as {}", failure->seed, failure->what)
                       : "NOT CAUGHT");
    all = all && failure;
  }
  return all;
}

}  // namespace

int main(int argc, char** argv) try {
  const std::uint64_t count = argc > 1 ? std::stoull(argv[1]) : 20'000;
  const std::uint64_t seed = argc > 2 ? std::stoull(argv[2]) : std::random_device{}();
  fmt::print("{} schedules from seed {}\n", count, seed);
  Totals totals;
  if (const std::optional<Failure> failure = simulate(seed, count, Plant::none, totals)) {
    fmt::print("FAILED: {}\nrepeat it with: {} 1 {}\n", failure->what, argv[0], failure->seed);
    return 1;
  }
  fmt::print(
      "{} committed ({} in one phase), {} aborted, {} learnt from another region, {} answered "
      "forgotten\n"
      "{} messages lost, {} repeated, {} kills, {} power cuts\n",
      totals.committed, totals.one_phase, totals.aborted, totals.learnt_from_other_region,
      totals.forgotten, totals.lost, totals.repeated, totals.kills, totals.power_cuts);
  return catches_planted_faults() ? 0 : 1;
} catch (const std::exception&) {
  std::fputs("usage: commit_simulator [SCHEDULES [FIRST_SEED]]\n", stderr);
  return 2;
}
