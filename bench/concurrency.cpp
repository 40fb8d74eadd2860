// Contention, nesting and waiting. Commits are deferred, so that the disk does not hide them.
#include <benchmark/benchmark.h>

#include <ctime>
#include <ranges>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "base/option_names.hpp"
#include "load.hpp"
#include "runtime/region/open.hpp"
#include "support/inspect.hpp"

namespace shmtx::bench {
namespace {

using Counters = std::array<Ref<std::int64_t>, 10'000>;

constexpr TransactionOptions deferred{.durability = Durability::deferred};

Counters create_counters(const Region& region) {
  return region.atomically([](Transaction& tx) {
    Counters counters;
    for (auto& counter : counters) counter = tx.create<std::int64_t>();
    return counters;
  });
}

std::int64_t total_of(const Region& region, const Counters& counters) {
  return region.read([&](const View& view) {
    std::int64_t total = 0;
    for (const auto counter : counters) total += view.read(counter);
    return total;
  });
}

/// Four processes each read and then write four counters. Skewed, nine picks in ten are among ten.
Figures contend(Seconds window, bool skewed, TransactionOptions options, DeadlockPolicy policy) {
  const test::Scratch scratch;
  RegionOptions region_options = scratch.options();
  region_options.deadlock_policy = policy;
  const Region region =
      detail::open_region(scratch.path(), region_options, {.background_threads = false});
  const Counters counters = create_counters(region);
  options.durability = Durability::deferred;
  Figures figures = run_load({.workers = 4, .window = window}, [&]() -> Operation {
    return [&, own = std::make_shared<Region>(Region::open(scratch.path()))](Dice& dice) {
      std::array<Ref<std::int64_t>, 4> picks;
      for (auto& pick : picks)
        pick = counters[dice.below(skewed && dice.below(10) > 0 ? 10 : counters.size())];
      own->atomically(options, [&](Transaction& tx) {
        for (const auto pick : picks) {
          const std::int64_t seen = tx.read(pick);
          tx.write(pick) = seen + 1;
        }
      });
    };
  });
  require(static_cast<double>(total_of(region, counters)) == 4 * figures["operations"],
          "no update is lost");
  figures["reruns_per_commit"] =
      static_cast<double>(region.stats().conflicts) / figures["operations"];
  return figures;
}

/// Runs `body`, which adds `increments` to the counters, in one transaction after another.
Figures repeat_body(Seconds window, double increments,
                    const std::function<void(Transaction&, const Counters&)>& body) {
  const test::Scratch scratch;
  const Counters counters = create_counters(Region::open(scratch.path(), scratch.options()));
  Figures figures = run_load({.window = window}, [&]() -> Operation {
    return
        [&, region = std::make_shared<Region>(Region::open(scratch.path(), scratch.options()))](
            Dice&) { region->atomically(deferred, [&](Transaction& tx) { body(tx, counters); }); };
  });
  const auto total =
      static_cast<double>(total_of(Region::open(scratch.path(), scratch.options()), counters));
  require(total == increments * figures["operations"], "every child's work is there");
  return figures;
}

void descend(Transaction& tx, const Counters& counters, std::size_t depth) {
  ++tx.write(counters[depth]);
  if (depth > 1) tx.nested([&](Transaction& child) { descend(child, counters, depth - 1); });
}

/// Reads and writes a thousand counters, with about five microseconds of arithmetic for each.
void real_work(Transaction& tx, const Counters& counters, std::size_t part) {
  for (const auto counter : std::span{counters}.subspan(part * 1000, 1000)) {
    auto state = static_cast<std::uint64_t>(tx.read(counter));
    for (int i = 0; i < 2000; ++i) state = (state ^ state >> 29) * 0xbf58476d1ce4e5b9;
    benchmark::DoNotOptimize(state);
    ++tx.write(counter);
  }
}

/// From the start of a commit to the return of a process that was asleep in `retry` for it.
Figures wake_ups(std::size_t count) {
  const test::Scratch scratch;
  const test::Shared<std::atomic<Clock::time_point>> woke;
  const test::Process sleeper{[&] {
    const Region region = Region::open(scratch.path(), scratch.options());
    for (std::size_t seen = 0;; *woke = Clock::now()) {
      seen = region.atomically(deferred, [&](Transaction& tx) {
        const std::size_t rung = tx.read(tx.root<std::size_t>("bell"));
        if (rung == seen) tx.retry();
        return rung;
      });
    }
  }};
  const Region region = Region::open(scratch.path(), scratch.options());
  region.atomically([](Transaction& tx) { tx.root<std::size_t>("bell"); });
  std::vector<double> delays_us(count);
  for (double& delay_us : delays_us) {
    test::await([&] { return test::sleeping_retriers(region) == 1; });
    // From its promise to sleep, it still has to get there.
    std::this_thread::sleep_for(std::chrono::microseconds{200});
    const Clock::time_point rung = Clock::now();
    region.atomically(deferred, [](Transaction& tx) { ++tx.write(tx.root<std::size_t>("bell")); });
    test::await([&] { return woke->load() > rung; });
    delay_us = std::chrono::duration<double, std::micro>{woke->load() - rung}.count();
  }
  std::ranges::sort(delays_us);
  return {{"p50_us", delays_us[count / 2]}, {"p99_us", delays_us[count * 99 / 100]}};
}

Figures idle(Seconds window) {
  const test::Scratch scratch;
  const Region region = Region::open(scratch.path(), scratch.options());
  region.atomically(deferred, [](Transaction& tx) { tx.root<int>("x"); });
  std::this_thread::sleep_for(window / 4);
  const std::clock_t before = std::clock();
  const Seconds waited = time_of([&] { std::this_thread::sleep_for(window); });
  return {{"percent_of_a_core",
           100.0 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC / waited.count()}};
}

}  // namespace

Table contention_table(const Plan& plan) {
  Table table{"contention", plan.turns(3), {}};
  for (const bool skewed : {false, true}) {
    const auto add = [&](const std::string& column, TransactionOptions options,
                         DeadlockPolicy policy) {
      table.cells.push_back({skewed ? "skewed" : "uniform", column,
                             [=] { return contend(plan.window(0.2), skewed, options, policy); }});
    };
    add("optimistic", {}, DeadlockPolicy::detect);
    add("snapshot", {.isolation = Isolation::snapshot}, DeadlockPolicy::detect);
    for (const DeadlockPolicy policy : {DeadlockPolicy::detect, DeadlockPolicy::wait_die,
                                        DeadlockPolicy::wound_wait, DeadlockPolicy::timeout}) {
      add(fmt::format("locking, {}", detail::name_of(policy)),
          {.concurrency = Concurrency::locking}, policy);
    }
  }
  return table;
}

Table nesting_table(const Plan& plan) {
  Table table{"nesting", plan.turns(3), {}};
  const auto add = [&](const char* row, const char* column, double increments, auto body) {
    table.cells.push_back(
        {row, column, [=] { return repeat_body(plan.window(0.2), increments, body); }});
  };
  const auto thousand = std::views::iota(std::size_t{0}, std::size_t{1000});
  add("1,000 writes", "flat", 1000, [=](Transaction& tx, const Counters& counters) {
    for (const std::size_t i : thousand) ++tx.write(counters[i]);
  });
  add("1,000 writes", "a child each", 1000, [=](Transaction& tx, const Counters& counters) {
    for (const std::size_t i : thousand)
      tx.nested([&](Transaction& child) { ++child.write(counters[i]); });
  });
  add("1,000 writes", "1,000 deep", 1000,
      [](Transaction& tx, const Counters& counters) { descend(tx, counters, 1000); });
  add("two children with work", "in sequence", 2000, [](Transaction& tx, const Counters& counters) {
    for (const std::size_t part : {0U, 1U})
      tx.nested([&](Transaction& child) { real_work(child, counters, part); });
  });
  add("two children with work", "parallel", 2000, [](Transaction& tx, const Counters& counters) {
    tx.parallel_for(
        2, [&](Transaction& child, std::size_t part) { real_work(child, counters, part); });
  });
  return table;
}

Table waiting_table(const Plan& plan) {
  return {"waiting",
          plan.turns(3),
          {{"retry", "across processes", [=] { return wake_ups(plan.scaled(1000)); }},
           {"idle", "one process", [=] { return idle(plan.window(1)); }}}};
}

}  // namespace shmtx::bench
