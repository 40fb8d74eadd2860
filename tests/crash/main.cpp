// The crash harness. It first covers every scenario under every strategy, and then shares out what
// is left of its time among them.
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <list>
#include <random>
#include <thread>

#include "base/checksum.hpp"
#include "base/option_names.hpp"
#include "crash/report.hpp"
#include "crash/watchdog.hpp"

namespace shmtx::crash {
namespace {

using Seconds = std::chrono::duration<double>;
using detail::Clock;

constexpr std::size_t strategy_count = detail::every_strategy.size();

const std::map<std::string, Plant> plants{{"dropped-force", Plant::dropped_force},
                                          {"dropped-directory-sync", Plant::dropped_directory_sync},
                                          {"skipped-undo", Plant::skipped_undo},
                                          {"skipped-roll-forward", Plant::skipped_roll_forward},
                                          {"skipped-validation", Plant::skipped_validation},
                                          {"skipped-fence", Plant::skipped_fence},
                                          {"trusted-cache", Plant::trusted_cache}};

struct Arguments {
  std::uint64_t seed = std::random_device{}();
  double seconds = 600;
  bool quick = false;
  std::string scenario;
  std::string workload;
  std::string plant;
  std::int64_t round = -1;
};

class Harness {
 public:
  explicit Harness(const Arguments& arguments) : arguments_(arguments) {
    for (const NamedWorkload& workload : all_workloads()) {
      if (arguments.workload.empty() || arguments.workload == workload.name)
        workloads_.push_back(&workload);
    }
    for (const Scenario& scenario : all_scenarios()) {
      const bool takes_workloads = scenario.variants == 0;
      if (arguments.scenario.empty() ? arguments.workload.empty() || takes_workloads
                                     : arguments.scenario == scenario.name) {
        if (!is_skipped(scenario)) lanes_.push_back({&scenario});
      }
    }
  }

  bool has_scenarios() const { return !lanes_.empty(); }

  bool run() {
    fmt::print("seed {}\n", arguments_.seed);
    if (arguments_.round >= 0) {
      lanes_.front().rounds = static_cast<std::size_t>(arguments_.round);
      start_round(lanes_.front());
    }
    for (;; std::this_thread::sleep_for(std::chrono::milliseconds{2})) {
      running_.remove_if([&](Running& round) { return has_ended(round); });
      Lane* lane = arguments_.round < 0 && clean_ ? next_lane() : nullptr;
      if (lane == nullptr && running_.empty()) break;
      if (lane != nullptr && has_room_for(*lane)) start_round(*lane);
      show_progress();
    }
    fmt::print("{}{}\n\n{}", terminal_ ? "\r" : "", progress_line(totals_, elapsed()),
               closing_table(totals_));
    return clean_;
  }

 private:
  struct Lane {
    const Scenario* scenario;
    std::size_t rounds = 0;
    Seconds spent{};
  };

  struct Running {
    Running(Lane& of, std::size_t round, Seconds at) : lane(of), number(round), began(at) {}

    Lane& lane;
    std::size_t number;
    Seconds began;
    test::Shared<Tally> tally{};
    Watchdog watchdog{};
    std::optional<test::Process> process{};
  };

  static bool is_skipped(const Scenario& scenario) {
    const auto obstacle = scenario.obstacle != nullptr ? scenario.obstacle() : std::nullopt;
    if (obstacle) fmt::print("SKIPPED: {}: {}\n", scenario.name, *obstacle);
    return obstacle.has_value();
  }

  Seconds elapsed() const { return Clock::now() - started_; }

  const NamedWorkload& workload_of(std::size_t number) const {
    return *workloads_[number / strategy_count % workloads_.size()];
  }

  Lane* next_lane() {
    for (Lane& lane : lanes_) {
      const std::size_t variants =
          lane.scenario->variants > 0 ? lane.scenario->variants : workloads_.size();
      if (lane.rounds < variants * strategy_count) return &lane;
    }
    if (elapsed().count() >= arguments_.seconds) return nullptr;
    return &*std::ranges::min_element(lanes_, {}, [](const Lane& lane) {
      return (lane.spent + Seconds{1}) / (lane.scenario->share + 1e-9);
    });
  }

  /// Rounds wait a good deal, so one more than there are processors keeps them busy.
  bool has_room_for(const Lane& lane) const {
    if (running_.empty()) return true;
    return !lane.scenario->runs_alone && !running_.front().lane.scenario->runs_alone &&
           running_.size() <= std::thread::hardware_concurrency();
  }

  void start_round(Lane& lane) {
    const std::size_t number = lane.rounds++;
    Running& running = running_.emplace_back(lane, number, elapsed());
    Round round{detail::checksum(std::as_bytes(std::span{lane.scenario->name}),
                                 arguments_.seed + (number << 32)),
                number / strategy_count,
                static_cast<Strategy>(number % strategy_count),
                *workload_of(number).workload,
                arguments_.quick,
                arguments_.plant.empty() ? Plant::none : plants.at(arguments_.plant),
                *running.tally};
    running.process.emplace([&] { lane.scenario->run(round); });
  }

  bool has_ended(Running& round) {
    const std::optional<int> status = round.process->try_wait();
    if (!status && !round.watchdog.has_hung(round.tally->progress)) return false;
    round.lane.spent += elapsed() - round.began;
    totals_.add(*round.tally, status == 0);
    if (status == 0) return true;

    clean_ = false;
    const Scenario& scenario = *round.lane.scenario;
    fmt::print("\nFAILED: {} under {}{}: {}\n", scenario.name,
               detail::name_of(static_cast<Strategy>(round.number % strategy_count)),
               scenario.variants == 0 ? ", workload " + workload_of(round.number).name : "",
               !status
                   ? fmt::format("it hung, with no progress for {} s", Watchdog::patience.count())
               : *status < 0 ? fmt::format("signal {}", -*status)
                             : "see above");
    fmt::print("To repeat it:\n  ./dev crash --seed {} --scenario {} --round {}{}{}{}\n",
               arguments_.seed, scenario.name, round.number, arguments_.quick ? " --quick" : "",
               arguments_.workload.empty() ? "" : " --workload " + arguments_.workload,
               arguments_.plant.empty() ? "" : " --plant " + arguments_.plant);
    return true;
  }

  void show_progress() {
    if (elapsed() < next_progress_) return;
    next_progress_ = elapsed() + Seconds{terminal_ ? 0.5 : 30};
    fmt::print("{}{}", progress_line(totals_, elapsed()), terminal_ ? "\r" : "\n");
    std::fflush(stdout);
  }

  const Arguments& arguments_;
  std::vector<const NamedWorkload*> workloads_;
  std::vector<Lane> lanes_;
  std::list<Running> running_;
  Totals totals_;
  bool clean_ = true;
  Clock::time_point started_ = Clock::now();
  Seconds next_progress_{1};
  bool terminal_ = ::isatty(STDOUT_FILENO) != 0;
};

template <class Named>
std::vector<std::string> sorted_names(std::vector<Named>& all) {
  std::ranges::sort(all, {}, &Named::name);
  std::vector<std::string> names(all.size());
  std::ranges::transform(all, names.begin(), &Named::name);
  return names;
}

int run_harness(int argc, char** argv) {
  Arguments arguments;
  CLI::App app{"Kills processes, cuts power and breaks disks under shmtx, and checks what is left.",
               "./dev crash"};
  app.add_option("--seed", arguments.seed, "Default: a random one");
  app.add_option("--seconds", arguments.seconds,
                 "How long to go on, once everything is covered; default 600");
  app.add_flag("--quick", arguments.quick, "Short rounds, and only a sample of the places to die");
  auto* scenario = app.add_option("--scenario", arguments.scenario)
                       ->check(CLI::IsMember(sorted_names(all_scenarios())));
  app.add_option("--workload", arguments.workload)
      ->check(CLI::IsMember(sorted_names(all_workloads())));
  app.add_option("--round", arguments.round, "Run only this round")->needs(scenario);
  app.add_option("--plant", arguments.plant, "Put in a bug, and succeed only if it is caught")
      ->check(CLI::IsMember(plants));
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  Harness harness{arguments};
  if (!harness.has_scenarios()) return 0;
  const bool clean = harness.run();
  if (!arguments.plant.empty()) fmt::print("the planted bug was {}\n", clean ? "MISSED" : "caught");
  return clean == arguments.plant.empty() ? 0 : 1;
}

}  // namespace
}  // namespace shmtx::crash

int main(int argc, char** argv) try {
  return shmtx::crash::run_harness(argc, argv);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
