#include "crash/scenarios/death_operations.hpp"

#include "runtime/commit/crash_repair.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

using detail::Handles;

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

/// The turn takes its blocks from the lane's spares, and not from the allocator.
void reuse_spare_blocks(const Stage& stage) {
  const Region region = stage.open();
  const detail::Header& header = Handles::engine(region).header();
  const auto has_spares = [](const detail::Lane& lane) { return lane.spare_bytes.get() > 0; };
  for (int i = 0; i < 1000 && std::ranges::none_of(header.lanes, has_spares); ++i)
    stage.step(region, Durability::deferred);
  require(std::ranges::any_of(header.lanes, has_spares), "there are spare blocks");
  stage.arm(region);
  stage.step(region, Durability::deferred);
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

const std::array all_operations{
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
              [](const detail::Header& header) {
                return std::ranges::any_of(header.lanes,
                                           [](const auto& lane) { return lane.journal.count > 1; });
              }},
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
    Operation{"reuse of blocks", Start::attached, "bank", reuse_spare_blocks},
    Operation{"healing and scrub", Start::attached, "map", heal_files},
};

}  // namespace

std::span<const Operation> death_operations() { return all_operations; }

}  // namespace shmtx::crash
