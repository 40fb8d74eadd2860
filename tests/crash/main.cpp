// The crash harness. It first covers every scenario under every strategy, and then shares out what
// is left of its time among them.
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <thread>

#include "crash/report.hpp"
#include "storage/checksum.hpp"

namespace shmtx::crash {
namespace {

using Seconds = std::chrono::duration<double>;
using detail::Clock;

constexpr std::size_t strategy_count = 4;

const std::map<std::string, Plant> plants{{"dropped-force", Plant::dropped_force},
                                          {"dropped-directory-sync", Plant::dropped_directory_sync},
                                          {"skipped-undo", Plant::skipped_undo},
                                          {"skipped-roll-forward", Plant::skipped_roll_forward},
                                          {"skipped-validation", Plant::skipped_validation},
                                          {"skipped-fence", Plant::skipped_fence}};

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
        lanes_.push_back({&scenario});
      }
    }
  }

  bool run() {
    fmt::print("seed {}\n", arguments_.seed);
    bool clean = true;
    if (arguments_.round >= 0) {
      lanes_.front().rounds = static_cast<std::size_t>(arguments_.round);
      clean = run_round(lanes_.front());
    } else {
      for (Lane* lane = next_lane(); clean && lane != nullptr; lane = next_lane())
        clean = run_round(*lane);
    }
    fmt::print("{}{}\n\n{}", terminal_ ? "\r" : "", progress_line(*tally_, elapsed(), rounds_),
               closing_table(*tally_, survived_));
    return clean;
  }

 private:
  struct Lane {
    const Scenario* scenario;
    std::size_t rounds = 0;
    Seconds spent{};
  };

  Seconds elapsed() const { return Clock::now() - started_; }

  Lane* next_lane() {
    for (Lane& lane : lanes_) {
      const std::size_t variants =
          lane.scenario->variants > 0 ? lane.scenario->variants : workloads_.size();
      if (lane.rounds < variants * strategy_count) return &lane;
    }
    if (elapsed().count() >= arguments_.seconds) return nullptr;
    return &*std::ranges::min_element(
        lanes_, {}, [](const Lane& lane) { return lane.spent / (lane.scenario->share + 1e-9); });
  }

  bool run_round(Lane& lane) {
    const std::size_t number = lane.rounds++;
    const std::size_t variant = number / strategy_count;
    const NamedWorkload& workload = *workloads_[variant % workloads_.size()];
    Round round{detail::checksum(std::as_bytes(std::span{lane.scenario->name}),
                                 arguments_.seed + (number << 32)),
                variant,
                static_cast<Strategy>(number % strategy_count),
                *workload.workload,
                arguments_.quick,
                arguments_.plant.empty() ? Plant::none : plants.at(arguments_.plant),
                *tally_};

    const Clock::time_point began = Clock::now();
    const std::optional<int> status = supervise(test::Process{[&] { lane.scenario->run(round); }});
    lane.spent += Clock::now() - began;
    ++rounds_;
    if (status == 0) {
      std::ranges::copy(tally_->tried, survived_.begin());
      return true;
    }
    fmt::print(
        "\nFAILED: {} under {}{}: {}\nTo repeat it:\n  ./dev crash --seed {} --scenario {} --round "
        "{}{}{}{}\n",
        lane.scenario->name, detail::name_of(round.strategy),
        lane.scenario->variants == 0 ? ", workload " + workload.name : "",
        !status       ? "it hung"
        : *status < 0 ? fmt::format("signal {}", -*status)
                      : "see above",
        arguments_.seed, lane.scenario->name, number, arguments_.quick ? " --quick" : "",
        arguments_.workload.empty() ? "" : " --workload " + arguments_.workload,
        arguments_.plant.empty() ? "" : " --plant " + arguments_.plant);
    return false;
  }

  /// Shows progress until the round ends. Gives nothing if it hangs.
  std::optional<int> supervise(test::Process round) {
    for (const Seconds limit = elapsed() + std::chrono::minutes{4};
         !round.try_wait() && elapsed() < limit;) {
      std::this_thread::sleep_for(std::chrono::milliseconds{5});
      if (elapsed() < next_progress_) continue;
      next_progress_ = elapsed() + Seconds{terminal_ ? 0.5 : 30};
      fmt::print("{}{}", progress_line(*tally_, elapsed(), rounds_), terminal_ ? "\r" : "\n");
      std::fflush(stdout);
    }
    return round.try_wait();
  }

  const Arguments& arguments_;
  std::vector<const NamedWorkload*> workloads_;
  std::vector<Lane> lanes_;
  test::Shared<Tally> tally_;
  Survived survived_{};
  std::size_t rounds_ = 0;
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
  const bool clean = Harness{arguments}.run();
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
