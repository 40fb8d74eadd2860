// The coordinator's log is on a simulated disk that fails. After each failure the coordinator is
// started again: with the page cache as it was, after a remount, or after a power cut. The two
// regions have real files, because a client that stands in for a lost coordinator opens those.
#include <mutex>

#include "crash/flaky_disk.hpp"
#include "crash/life.hpp"
#include "crash/restarting_server.hpp"
#include "support/endpoints.hpp"

namespace shmtx::crash {
namespace {

class GlobalDiskFaults {
 public:
  explicit GlobalDiskFaults(Round& round) : round_(round) {}

  void run() {
    for (int lives = round_.quick ? 2 : 8; lives > 0; --lives) {
      with_coordinator([&](const Coordinator& coordinator) {
        start_faults();
        for (int left = 8; left > 0; --left) attempt_one(coordinator);
      });
      flaky_.calm = true;
      cut_power();
      with_coordinator([&](const Coordinator& coordinator) { verify(coordinator); });
    }
  }

 private:
  struct Told {
    std::string token;
    Outcome outcome;
  };

  static std::int64_t increment(Transaction& tx) {
    return ++tx.write(tx.root<std::int64_t>("count"));
  }

  /// Runs a client's calls, which may fail only as the loss of a coordinator makes them.
  static std::optional<Errc> error_of(const std::function<void()>& calls) {
    try {
      calls();
      return std::nullopt;
    } catch (const Error& error) {
      // `conflict` comes from the locks of an earlier branch that is still in doubt.
      constexpr std::array expected{Errc::conflict, Errc::aborted, Errc::outcome_unknown,
                                    Errc::unavailable, Errc::no_space};
      require(std::ranges::count(expected, error.code()) > 0,
              std::string{"a client only loses its coordinator, not: "} + error.what());
      return error.code();
    }
  }

  static Outcome final_outcome(const Coordinator& coordinator, const std::string& token) {
    Outcome outcome = Outcome::pending;
    test::await([&] { return (outcome = coordinator.outcome(token)) != Outcome::pending; });
    require(outcome != Outcome::forgotten, "the outcome is known");
    return outcome;
  }

  void with_coordinator(const std::function<void(const Coordinator&)>& work) {
    const auto log = test::intercept(
        disk_.directory(directory_), [this](const test::IoCall& call, const auto& proceed) {
          const std::lock_guard guard{mutex_};
          const bool dropped = round_.plant == Plant::dropped_force && call.is_forcing() &&
                               call.file == two_phase::decision_log_name;
          return dropped ? 0 : flaky_(call, proceed);
        });
    const RestartingServer server{{.directory = directory_,
                                   .log_room_bytes = 8 * detail::page_bytes,
                                   .log_directory = log.get()},
                                  [this](const Error& error) { prepare_restart(error); }};
    work(Coordinator::connect(directory_, {test::long_enough}));
  }

  void prepare_restart(const Error& error) {
    require_disk_error(error, flaky_.errors() > 0);
    const std::size_t choice = round_.random.below(4);
    if (choice == 0) cut_power();
    if (choice == 1) disk_ = disk_.after_remount();
  }

  void cut_power() {
    round_.count(Fault::power_cut);
    disk_ = disk_.after_power_cut(round_.random);
  }

  void start_faults() {
    const std::lock_guard guard{mutex_};
    flaky_.calm = false;
  }

  void attempt_one(const Coordinator& coordinator) {
    round_.note_progress();
    const bool both_regions = !choices_.one_in(4);
    const bool commits = !choices_.one_in(6);
    std::string token;
    const std::optional<Errc> error = error_of([&] {
      GlobalTransaction global = coordinator.begin({test::long_enough});
      token = global.token();
      global.run(regions_[0], increment);
      if (both_regions) coordinator.join(token).run(regions_[1], increment);
      commits ? global.commit() : global.abort();
    });
    if (token.empty()) return;
    Outcome outcome = !error && commits ? Outcome::committed : Outcome::aborted;
    if (error == Errc::outcome_unknown) outcome = final_outcome(coordinator, token);
    told_.push_back({token, outcome});
    if (outcome != Outcome::committed) return;
    ++counts_[0];
    if (both_regions) ++counts_[1];
  }

  void verify(const Coordinator& coordinator) {
    for (const auto& [token, outcome] : told_) {
      round_.note_progress();
      require(final_outcome(coordinator, token) == outcome,
              "the outcome is what the initiator was told");
    }
    for (std::size_t i = 0; i < regions_.size(); ++i) {
      test::await([&] { return detail::prepared_branches(regions_.at(i)).empty(); });
      require(regions_.at(i).atomically(increment) == ++counts_.at(i),
              "each region has exactly the committed transactions");
      require_sound(regions_.at(i));
    }
  }

  Round& round_;
  Random choices_{round_.random.next()};  ///< The client's. The round's belong to the server.
  test::Scratch scratch_{test::Scratch::Medium::memory};
  std::filesystem::path directory_ = scratch_ / "coordinator";
  std::array<Region, 2> regions_{Region::open(scratch_ / "0", round_.options(scratch_)),
                                 Region::open(scratch_ / "1", round_.options(scratch_))};
  std::array<std::int64_t, 2> counts_{};
  std::vector<Told> told_;

  // While a server runs, only its thread uses these, but for `flaky_.calm`, which the mutex guards.
  SimulatedDisk disk_;
  FlakyDisk flaky_{round_, disk_, 8};
  std::mutex mutex_;
};

const RegisterScenario global_disk_fault_scenario{
    {"global-disk-fault", [](Round& round) { GlobalDiskFaults{round}.run(); }, 1, 3}};

}  // namespace
}  // namespace shmtx::crash
