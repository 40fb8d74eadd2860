// A real coordinator and two regions, each on a simulated disk. The power fails for all three
// during every I/O of any, and again during the coordinator's recovery.
#include <mutex>

#include "coordinator/client/in_doubt_resolver.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/protocol/transaction_names.hpp"
#include "crash/actors.hpp"
#include "crash/simulated_disk.hpp"
#include "support/endpoints.hpp"
#include "support/intercept.hpp"

namespace shmtx::crash {
namespace {

class GlobalPowerCuts {
 public:
  explicit GlobalPowerCuts(Round& round) : round_(round) {}

  void run() {
    live();
    for (std::size_t i = 0; i < cuts_.size(); ++i) {
      round_.count(cuts_[i].in_recovery ? Fault::power_cut_in_recovery : Fault::power_cut);
      Cut cut = std::move(cuts_[i]);
      recover(cut);
    }
  }

 private:
  /// The first two are the regions', and the last is the coordinator's.
  using Disks = std::array<SimulatedDisk, 3>;

  struct Attempt {
    two_phase::TransactionId id;
    bool both_regions;
    bool commits;
  };

  struct Cut {
    Disks disks;
    std::size_t attempted;
    std::size_t finished;
    bool in_recovery;
  };

  static std::int64_t increment(Transaction& tx) {
    return ++tx.write(tx.root<std::int64_t>("count"));
  }

  Disks after_power_cut(const Disks& disks) {
    return {disks[0].after_power_cut(round_.random), disks[1].after_power_cut(round_.random),
            disks[2].after_power_cut(round_.random)};
  }

  /// The disks are for one thread, so their calls take turns.
  test::Interceptor one_at_a_time(Plant plant) {
    return [this, plant](const test::IoCall& call, const auto& proceed) -> std::size_t {
      const std::lock_guard guard{mutex_};
      using Kind = test::IoCall::Kind;
      const bool dropped =
          (plant == Plant::dropped_force && call.kind == Kind::force && call.file == "decisions") ||
          (plant == Plant::dropped_directory_sync && call.kind == Kind::sync_directory);
      return dropped ? 0 : proceed(call);
    };
  }

  Region open(Disks& disks, std::size_t index) {
    RegionOptions options = round_.options(scratch_);
    options.flush_interval = std::chrono::hours{1};
    return detail::open_region(
        scratch_ / std::to_string(index), options,
        test::intercepted(one_at_a_time(Plant::none), disks.at(index).under(cramped(false))));
  }

  two_phase::ServerOptions server_options(detail::Directory& log) const {
    // Standing in for a slow branch would open the regions' real files, which are not there.
    return {.directory = directory_,
            .settings = {.region_patience = test::long_enough},
            .log_room_bytes = 8 * detail::page_bytes,
            .log_directory = &log};
  }

  void live() {
    Disks disks;
    const std::array regions{open(disks, 0), open(disks, 1)};
    std::size_t finished = 0;
    const auto cut = [&] {
      cuts_.push_back({after_power_cut(disks), attempts_.size(), finished, false});
    };
    for (SimulatedDisk& disk : disks) disk.during_io = cut;
    {
      const auto log = test::intercept(disks[2].directory(directory_), one_at_a_time(round_.plant));
      const test::ServerThread server{server_options(*log)};
      const Coordinator coordinator = Coordinator::connect(directory_, {test::long_enough});
      for (int left = round_.quick ? 5 : 14; left > 0; --left) {
        GlobalTransaction global = coordinator.begin({test::long_enough});
        std::unique_lock lock{mutex_};
        const Attempt attempt{two_phase::parse_token(global.token()).value().id,
                              !round_.random.one_in(3), !round_.random.one_in(6)};
        attempts_.push_back(attempt);
        lock.unlock();
        global.run(regions[0], increment);
        if (attempt.both_regions) coordinator.join(global.token()).run(regions[1], increment);
        attempt.commits ? global.commit() : global.abort();
        lock.lock();
        ++finished;
        cut();
      }
    }
    for (SimulatedDisk& disk : disks) disk.during_io = {};
  }

  void recover(Cut& cut) {
    if (!cut.in_recovery && round_.random.one_in(round_.quick ? 32 : 8)) {
      cut.disks[2].during_io = [&] {
        cuts_.push_back({after_power_cut(cut.disks), cut.attempted, cut.finished, true});
      };
    }
    const auto log =
        test::intercept(cut.disks[2].directory(directory_), one_at_a_time(Plant::none));
    const test::ServerThread server{server_options(*log)};
    {
      const std::lock_guard guard{mutex_};
      cut.disks[2].during_io = {};
    }
    const std::array regions{open(cut.disks, 0), open(cut.disks, 1)};
    test::RawClient asker{directory_};

    std::array<std::int64_t, 2> expected{};
    for (std::size_t i = 0; i < cut.attempted; ++i) {
      const Attempt& attempt = attempts_[i];
      const auto status = asker.call(two_phase::request::Inquire{{}, attempt.id}).status;
      require(status != two_phase::Status::foreign, "the log knows every id that it gave out");
      const auto claim = [&](Transaction& tx) {
        return two_phase::claim_outcome(tx, attempt.id, detail::Decision::abort);
      };
      const bool committed = status == two_phase::Status::unrecorded
                                 ? regions[0].atomically(claim) == Outcome::committed
                                 : status == two_phase::Status::committed;
      require(committed == attempt.commits || (!committed && i >= cut.finished),
              "the outcome is what the initiator was told");
      expected[0] += committed ? 1 : 0;
      expected[1] += committed && attempt.both_regions ? 1 : 0;
    }
    for (std::size_t i = 0; i < regions.size(); ++i) {
      test::await([&] {
        two_phase::resolve_branches(regions.at(i));
        return detail::prepared_branches(regions.at(i)).empty();
      });
      require(regions.at(i).atomically(increment) == expected.at(i) + 1,
              "each region has exactly the committed transactions");
      require_sound(regions.at(i));
    }
  }

  Round& round_;
  test::Scratch scratch_{test::Scratch::Medium::memory};
  std::filesystem::path directory_ = scratch_ / "coordinator";
  std::mutex mutex_;  ///< Guards the disks, the round's random numbers and the next two.
  std::vector<Attempt> attempts_;
  std::vector<Cut> cuts_;
};

const RegisterScenario global_power_cut_scenario{
    {"global-power-cut", [](Round& round) { GlobalPowerCuts{round}.run(); }, 1, 6}};

}  // namespace
}  // namespace shmtx::crash
