// Many processes on one region, up to its limit.
#include <fmt/core.h>

#include <memory>

#include <shmtx/shmtx.hpp>

#include "load.hpp"

namespace shmtx::bench {
namespace {

/// Each process commits to a counter of its own with `sync`, or under locks to one that all share.
Figures crowd(const Plan& plan, std::size_t processes, bool shared) {
  using Counter = Ref<std::uint64_t>;
  const test::Scratch scratch;
  const auto open = [&] { return Region::open(scratch.path(), scratch.options()); };
  const std::vector<Counter> counters = open().atomically([&](Transaction& tx) {
    std::vector<Counter> made(shared ? 1 : processes);
    for (Counter& counter : made) counter = tx.create<std::uint64_t>();
    return made;
  });
  const test::Shared<std::atomic<std::size_t>> joined;
  const TransactionOptions options{.concurrency =
                                       shared ? Concurrency::locking : Concurrency::optimistic};
  Figures figures =
      run_load({.workers = processes, .window = plan.window(1), .warm_up = plan.window(0.75)},
               [&]() -> Operation {
                 return [&, region = std::make_shared<Region>(open()),
                         counter = counters[(*joined)++ % counters.size()]](Dice&) {
                   region->atomically(options, [&](Transaction& tx) { ++tx.write(counter); });
                 };
               });
  std::uint64_t total = 0;
  open().read([&](const View& view) {
    for (const Counter counter : counters) total += view.read(counter);
  });
  require(static_cast<double>(total) == figures["operations"], "no commit is lost");
  return figures;
}

}  // namespace

Table crowd_table(const Plan& plan) {
  Table table{"crowds", plan.turns(3), {}};
  for (const std::size_t processes : {64U, 128U, 256U, 500U}) {
    for (const bool shared : {false, true}) {
      table.cells.push_back({fmt::format("sync, {} processes", processes),
                             shared ? "one locked counter" : "a counter each", [=] {
                               return crowd(plan, plan.quick ? processes / 16 : processes, shared);
                             }});
    }
  }
  return table;
}

}  // namespace shmtx::bench
