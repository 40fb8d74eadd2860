// For each operation, a victim dies after its first store to shared memory, then in a fresh copy of
// the same region after its second, and so on to the last; likewise for its system calls.
#include <unistd.h>

#include <csignal>

#include "crash/actors.hpp"
#include "crash/death.hpp"
#include "runtime/commit/crash_repair.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

using detail::Handles;
using test::Scratch;

/// What an operation is given, in the victim.
struct Stage {
  const Round& round;
  const Actors& actors;
  std::function<Region(Strategy)> open_as;

  /// Starts the countdown. The mapping may be null if only system calls are to be counted.
  std::function<void(const detail::Mapping*)> arm_on;

  Region open() const { return open_as(round.strategy); }
  void arm(const Region& region) const { arm_on(&Handles::engine(region).memory().mapping()); }
  void step(const Region& region, Durability durability) const {
    actors.step(region, 0, durability);
  }

  /// Ends the victim without closing anything.
  [[noreturn]] static void done() { ::_exit(0); }
};

/// Other processes, which wait alongside the victim. Each must finish, whenever the victim dies.
struct Bystanders {
  std::vector<test::Process> processes;
  test::Shared<std::atomic<bool>> victim_gone;

  void add(const Stage& stage, const std::function<void(const Region&)>& work) {
    processes.emplace_back([&] {
      const Region region = stage.open();
      work(region);
      Stage::done();
    });
  }

  void await_the_end() {
    *victim_gone = true;
    for (test::Process& process : processes) require(process.wait() == 0, "a bystander finishes");
  }
};

enum class Start { nothing, crashed, attached };

struct Operation {
  const char* name;
  Start start;
  const char* workload;
  void (*run)(const Stage&);

  /// Runs first, in a process that dies in it, so that `run` has something to repair.
  void (*first_victim)(const Stage&) = nullptr;
  /// What that death must leave.
  bool (*needs_repair)(const detail::Header&) = nullptr;

  /// Starts the bystanders, and returns once they wait.
  void (*gather)(const Stage&, const Region&, Bystanders&) = nullptr;
};

void one_deferred_turn(const Stage& stage) {
  const Region region = stage.open();
  stage.arm(region);
  stage.step(region, Durability::deferred);
  Stage::done();
}

void flush_turns(const Stage& stage) {
  const Region region = stage.open();
  for (int i = 0; i < 3; ++i) stage.step(region, Durability::deferred);
  stage.arm(region);
  stage.actors.flush(region);
  Stage::done();
}

void grow_heap(const Stage& stage) {
  const Region region = stage.open();
  const detail::Mapping& mapping = Handles::engine(region).memory().mapping();
  const std::uint64_t before = mapping.backed_bytes(detail::Area::heap);
  stage.arm(region);
  Transaction tx = region.begin();
  tx.create<std::array<char, 600'000>>();
  require(mapping.backed_bytes(detail::Area::heap) > before, "the heap grew");
  tx.abort();
  Stage::done();
}

Region with_a_full_log(const Stage& stage) {
  Region region = stage.open();
  detail::CommitStrategy& strategy = Handles::engine(region).store().strategy();
  for (int i = 0; i < 14 && !strategy.wants_checkpoint(); ++i) stage.step(region, Durability::sync);
  return region;
}

void checkpoint_and_seal(const Stage& stage) {
  const Region region = with_a_full_log(stage);
  stage.arm(region);
  Handles::engine(region).group_commit().checkpoint({});
  Handles::engine(region).group_commit().seal_if_free({});
  Stage::done();
}

void collect_old_versions(const Stage& stage) {
  const Region region = with_a_full_log(stage);
  require(detail::has_garbage(Handles::engine(region).header()), "there is something to collect");
  stage.arm(region);
  test::tidy(region);
  Stage::done();
}

/// No page is really damaged, so that the files can be verified however early the victim dies.
void heal_files(const Stage& stage) {
  const Region region = stage.open();
  stage.step(region, Durability::deferred);
  detail::Engine& engine = Handles::engine(region);
  engine.header().group_commit.damage_found = true;
  stage.arm(region);
  engine.group_commit().flush_if_free({});
  require(engine.header().counters.healings == 1, "the files were healed");
  detail::Scrubber scrubber{engine.store()};
  while (!engine.group_commit().scrub(scrubber, {})) continue;
  Stage::done();
}

void attach_and_leave(const Stage& stage) {
  stage.arm_on(nullptr);
  stage.open();
}

void join_the_memory(const Stage& stage) {
  const Region region = stage.open();
  auto mapping = detail::Mapping::join(Handles::engine(region).memory().mapping().address());
  stage.arm_on(mapping.get());
  const detail::Memory second{std::move(mapping), "second", detail::repair_after_death};
}

void convert_region(const Stage& stage) {
  stage.arm_on(nullptr);
  stage.open_as(static_cast<Strategy>((static_cast<int>(stage.round.strategy) + 1) % 4));
}

void back_up_region(const Stage& stage) {
  const Region region = stage.open();
  stage.arm_on(nullptr);
  region.backup(detail::region_path(region).parent_path() / "copies" / "whole");
  Stage::done();
}

void repair_and_sweep(const Stage& stage) {
  const Region region = stage.open();
  stage.arm(region);
  detail::sweep_slots(Handles::engine(region).memory(), {});
  stage.actors.flush(region);
  Stage::done();
}

/// The pair of objects is equal before and after, whatever becomes of the branch.
void prepare_and_finish(const Stage& stage) {
  const Region region = stage.open();
  region.atomically([](Transaction& tx) { tx.root<int>("left"); });
  stage.arm(region);
  detail::Branch branch{region, {"global", 1}, {}};
  branch.run([](Transaction& tx) {
    tx.write(tx.root<int>("left")) = tx.write(tx.root<int>("right")) = 1;
  });
  branch.prepare("");
  detail::finish_prepared(region, "global", detail::Decision::commit, [](Transaction&) {});
  Stage::done();
}

void settle_branch(const Region& region) {
  detail::finish_prepared(region, "global", detail::Decision::commit, [](Transaction&) {});
  region.atomically([](Transaction& tx) {
    require(tx.write(tx.root<int>("left")) == tx.write(tx.root<int>("right")),
            "a branch is all or nothing");
  });
}

constexpr TransactionOptions quickly{.durability = Durability::deferred};
constexpr TransactionOptions quickly_under_locks{.durability = Durability::deferred,
                                                 .concurrency = Concurrency::locking};
constexpr std::size_t waiting_bystanders = 3;

void increment_under_locks(const Region& region) {
  region.atomically(quickly_under_locks, [](Transaction& tx) { ++tx.write(tx.root<int>("hot")); });
}

/// The holder dies once the victim has joined the queue.
void gather_lock_waiters(const Stage& stage, const Region& region, Bystanders& bystanders) {
  increment_under_locks(region);
  const test::Steps held;
  bystanders.add(stage, [&](const Region& own) {
    Transaction tx = own.begin(quickly_under_locks);
    tx.write(tx.root<int>("hot"));
    held.reach(1);
    test::await([&] {
      return *bystanders.victim_gone || test::blocked_transactions(own) > waiting_bystanders;
    });
    Stage::done();
  });
  held.await(1);
  for (std::size_t i = 0; i < waiting_bystanders; ++i) bystanders.add(stage, increment_under_locks);
  test::await([&] { return test::blocked_transactions(region) == waiting_bystanders; });
}

void wait_for_a_lock(const Stage& stage) {
  const Region region = stage.open();
  stage.arm(region);
  increment_under_locks(region);
  Stage::done();
}

/// One job for each bystander and one for the victim, however often it is called.
void supply_jobs(const Region& region) {
  region.atomically(quickly, [](Transaction& tx) {
    if (tx.find<int>("supplied")) return;
    tx.root<int>("supplied");
    for (std::size_t i = 0; i <= waiting_bystanders; ++i) Queue<int>::root(tx, "jobs").push(tx, 1);
  });
}

void take_job(const Region& region) {
  region.atomically(quickly, [](Transaction& tx) { Queue<int>::root(tx, "jobs").pop(tx); });
}

/// The jobs come once the victim sleeps too, or is gone. Consumers of a queue that has never been
/// used begin as watchers.
template <bool Used>
void gather_consumers(const Stage& stage, const Region& region, Bystanders& bystanders) {
  region.atomically(quickly, [](Transaction& tx) {
    const auto jobs = Queue<int>::root(tx, "jobs");
    if (!Used) return;
    jobs.push(tx, 0);
    jobs.pop(tx);
  });
  for (std::size_t i = 0; i < waiting_bystanders; ++i) bystanders.add(stage, take_job);
  test::await([&] { return test::sleeping_retriers(region) == waiting_bystanders; });
  bystanders.add(stage, [&](const Region& own) {
    test::await([&] {
      return *bystanders.victim_gone || test::sleeping_retriers(own) > waiting_bystanders;
    });
    supply_jobs(own);
  });
}

void wake_consumers(const Stage& stage) {
  const Region region = stage.open();
  stage.arm(region);
  supply_jobs(region);
  Stage::done();
}

void wait_for_a_job(const Stage& stage) {
  const Region region = stage.open();
  stage.arm(region);
  take_job(region);
  Stage::done();
}

const std::array operations{
    Operation{"commit", Start::attached, "bank", one_deferred_turn},
    Operation{"commit under locks", Start::attached, "locking", one_deferred_turn},
    Operation{"allocation", Start::attached, "churn", one_deferred_turn},
    Operation{"heap growth", Start::attached, "bank", grow_heap},
    Operation{"flush", Start::attached, "churn", flush_turns},
    Operation{"checkpoint", Start::attached, "queue", checkpoint_and_seal},
    Operation{"attach and leave", Start::attached, "bank", attach_and_leave},
    Operation{"join the memory", Start::attached, "bank", join_the_memory},
    Operation{"creation", Start::nothing, "bank", attach_and_leave},
    Operation{"recovery and close", Start::crashed, "map", attach_and_leave},
    Operation{"conversion", Start::crashed, "vector", convert_region},
    Operation{"repair of a step", Start::attached, "locking", repair_and_sweep, one_deferred_turn,
              [](const detail::Header& header) { return header.journal.count > 1; }},
    Operation{"repair of a commit", Start::attached, "locking", repair_and_sweep, one_deferred_turn,
              [](const detail::Header& header) { return header.committing.slot.get() != 0; }},
    Operation{"repair of a flush", Start::attached, "churn", repair_and_sweep, flush_turns,
              [](const detail::Header& header) {
                return header.commits.durable < header.commits.flush_target.get();
              }},
    Operation{"backup", Start::attached, "bank", back_up_region},
    Operation{"prepare and finish", Start::attached, "bank", prepare_and_finish},
    Operation{"collection", Start::attached, "queue", collect_old_versions},
    Operation{.name = "wait for a lock",
              .start = Start::attached,
              .workload = "bank",
              .run = wait_for_a_lock,
              .gather = gather_lock_waiters},
    Operation{.name = "wake consumers",
              .start = Start::attached,
              .workload = "bank",
              .run = wake_consumers,
              .gather = gather_consumers<true>},
    Operation{.name = "wait for a job",
              .start = Start::attached,
              .workload = "bank",
              .run = wait_for_a_job,
              .gather = gather_consumers<false>},
    Operation{"healing and scrub", Start::attached, "map", heal_files},
};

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
    if (round_.plant == Plant::skipped_undo) header.journal.count = 0;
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
  const Operation& operation = operations[given.variant % operations.size()];
  if (operation.first_victim != nullptr && !can_die_at_stores) return;
  // These make the same stores under every strategy, or nearly, so a full series takes one in turn.
  const bool same_under_all =
      operation.run == one_deferred_turn || operation.run == grow_heap ||
      operation.run == prepare_and_finish || operation.run == back_up_region ||
      operation.run == collect_old_versions || operation.run == join_the_memory ||
      operation.first_victim == one_deferred_turn || operation.gather != nullptr;
  const std::size_t turn = given.variant + given.variant / operations.size();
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
    {"exhaustive-death", exhaustive_death, operations.size(), 0}};

}  // namespace
}  // namespace shmtx::crash
