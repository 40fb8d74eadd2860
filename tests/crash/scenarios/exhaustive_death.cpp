// For each operation, a victim dies after its first store to shared memory, then in a fresh copy of
// the same region after its second, and so on to the last; likewise for its system calls.
#include <unistd.h>

#include <csignal>

#include "crash/death.hpp"
#include "crash/scenarios/death_operations.hpp"
#include "runtime/commit/crash_repair.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

using detail::Handles;
using test::Scratch;

void settle_branch(const Region& region) {
  detail::finish_prepared(region, "global", detail::Decision::commit, [](Transaction&) {});
  region.atomically([](Transaction& tx) {
    require(tx.write(tx.root<int>("left")) == tx.write(tx.root<int>("right")),
            "a branch is all or nothing");
  });
}

class DeathSeries {
  static constexpr std::uint64_t first_turns = 3;

 public:
  DeathSeries(Round& round, const Operation& operation)
      : round_(round), operation_(operation), actors_(round) {
    if (operation.start == Start::nothing) return;
    run_and_die([&] {
      const Region region = open(round.strategy);
      actors_.set_up(region);
      for (std::size_t i = 0; i < 2 * first_turns; ++i)
        actors_.step(region, i % 2, Durability::sync);
      test::kill_self();
    });
    std::filesystem::rename(path(), scratch_ / "original");
  }

  /// Returns false once the victim has got through.
  bool die_after(Fault fault, std::size_t count, std::size_t first_victims_stores) {
    start_afresh();
    const test::Shared<std::atomic<bool>> died;
    run_and_die([&] {
      std::optional<Region> survivor;
      if (operation_.start == Start::attached) survivor = open(round_.strategy);
      if (operation_.first_victim != nullptr) {
        require(leaves_a_repair(*survivor, first_victims_stores), "there is something to repair");
      }
      Bystanders bystanders;
      if (operation_.gather != nullptr) operation_.gather(make_stage(), *survivor, bystanders);
      *died = run_victim(fault, count, operation_.run);
      bystanders.await_the_end();
      carry_on(survivor);
      test::kill_self();
    });
    actors_.verify(open({}), Lost::memory);
    if (*died) round_.count(fault);
    return *died;
  }

  /// A random count of stores after which the first victim's death needs the repair.
  std::size_t choose_first_death() {
    const test::Shared<std::atomic<bool>> found;
    for (std::size_t tries = 0;; ++tries) {
      require(tries < 2000, "some death needs the repair");
      const std::size_t stores = round_.random.below(std::min<std::size_t>(64 + 16 * tries, 1000));
      start_afresh();
      run_and_die([&] {
        const Region survivor = open(round_.strategy);
        *found = leaves_a_repair(survivor, stores);
        test::kill_self();
      });
      if (*found) return stores;
    }
  }

 private:
  std::filesystem::path path() const { return scratch_ / "region"; }

  void start_afresh() const {
    std::filesystem::remove_all(path());
    std::filesystem::remove_all(scratch_ / "copies");
    std::filesystem::create_directory(scratch_ / "copies");
    const std::uint64_t turns = operation_.start == Start::nothing ? 0 : first_turns;
    if (turns > 0) std::filesystem::copy(scratch_ / "original", path());
    actors_.restart_from({round_.seed, {turns, turns}});
  }

  Region open(std::optional<Strategy> strategy) const {
    RegionOptions options = round_.options(scratch_);
    options.strategy = strategy;
    options.flush_interval = std::chrono::hours{1};
    // Under the other policies, bystanders give way instead of waiting in a queue.
    if (operation_.gather != nullptr && options.deadlock_policy != DeadlockPolicy::wound_wait) {
      options.deadlock_policy = DeadlockPolicy::detect;
    }
    return detail::open_region(path(), options, cramped(false));
  }

  Stage make_stage() const {
    return {round_, actors_, [this](Strategy strategy) { return open(strategy); }, {}};
  }

  bool run_victim(Fault fault, std::size_t count, void (*run)(const Stage&)) const {
    Stage stage = make_stage();
    if (fault == Fault::death_at_system_call) {
      stage.arm_on = [](const detail::Mapping*) { start_counting_system_calls(); };
      return die_after_system_calls(count, [&] { run(stage); });
    }
    stage.arm_on = [count](const detail::Mapping* mapping) {
      mapping != nullptr ? die_after_stores(*mapping, count) : Stage::done();
    };
    const int status = test::Process{[&] { run(stage); }}.wait();
    require(status == 0 || status == -SIGKILL, "the victim finishes or is killed");
    return status != 0;
  }

  bool leaves_a_repair(const Region& survivor, std::size_t stores) const {
    run_victim(Fault::death_at_store, stores, operation_.first_victim);
    return operation_.needs_repair(Handles::engine(survivor).header());
  }

  /// Whatever a backup has left is refused, or is whole.
  void check_copies() const {
    for (const std::filesystem::path& copy :
         std::filesystem::directory_iterator{scratch_ / "copies"}) {
      const bool unfinished =
          std::filesystem::is_empty(copy) || exists(copy / detail::partial_copy_name);
      if (unfinished && copy.filename() != "whole") continue;
      actors_.verify(detail::open_region(copy, scratch_.options(), cramped(false)), Lost::nothing);
    }
  }

  void carry_on(std::optional<Region>& survivor) const {
    const Lost lost = survivor ? Lost::nothing : Lost::memory;
    if (!survivor) survivor = open({});
    detail::Header& header = Handles::engine(*survivor).header();
    if (round_.plant == Plant::skipped_undo) {
      for (detail::Lane& lane : header.lanes) lane.journal.count = 0;
    }
    if (round_.plant == Plant::skipped_roll_forward) header.committing.slot.plain_store(0);

    actors_.verify(*survivor, lost);
    check_copies();
    actors_.set_up(*survivor);
    actors_.step(*survivor, 1, Durability::sync);
    if (operation_.run == prepare_and_finish) settle_branch(*survivor);
    actors_.flush(*survivor);
    detail::sweep_slots(Handles::engine(*survivor).memory(), {});
    require(test::open_transactions(*survivor) == 0, "the victim's slots come back");
    actors_.verify(*survivor, Lost::nothing);
  }

  Round& round_;
  const Operation& operation_;
  Scratch scratch_{Scratch::Medium::memory};
  Actors actors_;
};

const Workload& workload_named(std::string_view name) {
  return *std::ranges::find(all_workloads(), name, &NamedWorkload::name)->workload;
}

void exhaustive_death(Round& given) {
  const Operation& operation = death_operations()[given.variant % death_operations().size()];
  if (operation.first_victim != nullptr && !can_die_at_stores) return;
  // These make the same stores under every strategy, or nearly, so a full series takes one in turn.
  const bool same_under_all =
      operation.run == one_deferred_turn || operation.run == grow_heap ||
      operation.run == prepare_and_finish || operation.run == back_up_region ||
      operation.run == collect_old_versions || operation.run == join_the_memory ||
      operation.first_victim == one_deferred_turn || operation.gather != nullptr;
  const std::size_t turn = given.variant + given.variant / death_operations().size();
  if (same_under_all && !given.quick && turn % 4 != static_cast<std::size_t>(given.strategy))
    return;
  Round round{given.seed,  given.variant, given.strategy, workload_named(operation.workload),
              given.quick, given.plant,   given.tally};
  DeathSeries series{round, operation};
  const std::size_t first_death =
      operation.first_victim != nullptr ? series.choose_first_death() : 0;
  for (const Fault fault : {Fault::death_at_store, Fault::death_at_system_call}) {
    if (fault == Fault::death_at_store && !can_die_at_stores) continue;
    const auto stride = [&](std::size_t count) {
      return round.quick ? 1 + round.random.below(16 + count / 2) : 1;
    };
    std::size_t count = stride(0) - 1;
    try {
      while (series.die_after(fault, count, first_death)) count += stride(count);
    } catch (const std::exception& error) {
      throw std::runtime_error(
          fmt::format("{}, dying after {} {}: {}", operation.name, count,
                      fault == Fault::death_at_store ? "stores" : "system calls", error.what()));
    }
  }
}

const RegisterScenario exhaustive_death_scenario{
    {"exhaustive-death", exhaustive_death, death_operations().size(), 0}};

}  // namespace
}  // namespace shmtx::crash
