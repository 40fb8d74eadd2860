// Two-phase commit through a real coordinator process, against a local `sync` commit.
#include <shmtx/shmtx.hpp>

#include "disk.hpp"
#include "load.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::bench {
namespace {

void count_one(Transaction& tx) { ++tx.write(tx.root<std::int64_t>("count")); }

/// Each participant is a region of its own. One participant means no coordinator.
Figures commit_across(const Plan& plan, std::size_t participants) {
  const Seconds window = plan.window(0.3);
  const std::uint64_t log_bytes = plan.quick ? 64U << 10 : (participants == 1 ? 16U : 8U) << 20;
  const test::Scratch scratch;
  const std::filesystem::path log = scratch / "coordinator";
  const test::Process coordinator =
      test::Process::spawn({SHMTX_COMMAND, "coordinator", log}, scratch / "output");
  const auto open_all = [&] {
    auto regions = std::make_shared<std::vector<Region>>();
    for (std::size_t i = 0; i < participants; ++i)
      regions->push_back(Region::open(scratch / std::to_string(i), scratch.options()));
    return regions;
  };

  for (std::size_t i = 0; i < participants; ++i) {
    // With logs as they are in a region that has been in use for a while.
    detail::open_region(scratch / std::to_string(i), scratch.options(),
                        {.tuning = {.first_log_bytes = log_bytes}, .background_threads = false});
  }
  Figures figures = run_load({.window = window}, [&]() -> Operation {
    if (participants == 1)
      return [regions = open_all()](Dice&) { regions->front().atomically(count_one); };
    std::shared_ptr<Coordinator> client;
    test::await([&] {
      try {
        client = std::make_shared<Coordinator>(Coordinator::connect(log));
      } catch (const Error& error) {
        if (error.code() != Errc::unavailable) throw;
      }
      return client != nullptr;
    });
    return [client, regions = open_all()](Dice&) {
      client->atomically([&](GlobalTransaction& global) {
        for (const Region& region : *regions) global.run(region, count_one);
      });
    };
  });
  const auto regions = open_all();
  for (const Region& region : *regions) {
    const std::int64_t count = region.read(
        [](const View& view) { return view.read(view.find<std::int64_t>("count").value()); });
    require(static_cast<double>(count) == figures["operations"],
            "every participant has every commit");
  }
  return figures;
}

}  // namespace

Table global_table(const Plan& plan) {
  Table table{"global", plan.turns(5), {}};
  for (const std::size_t participants : {1U, 2U, 4U, 8U}) {
    table.cells.push_back(
        {"commit",
         participants == 1 ? "local sync" : std::to_string(participants) + " participants",
         [=] { return commit_across(plan, participants); }});
  }
  table.cells.push_back(
      {"commit", "the forces of 2 alone", [=] { return two_phase_forces(plan.window(0.3)); }});
  return table;
}

}  // namespace shmtx::bench
