// The power fails during every I/O of a region's life, and again during the recovery from that.
#include "admin/backup.hpp"
#include "crash/simulated_life.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::crash {
namespace {

using test::IoCall;

struct Aftermath {
  SimulatedDisk disk;
  Receipts promised;
  bool cut_recovery;
};

test::Interceptor planted_in_the_seam(Plant plant) {
  if (plant != Plant::dropped_force && plant != Plant::dropped_directory_sync) return {};
  return [plant, forces = 0](IoCall call, const auto& proceed) mutable -> std::size_t {
    if (plant == Plant::dropped_directory_sync)
      return call.kind == IoCall::Kind::sync_directory ? 0 : proceed(call);
    const bool dropped = call.is_forcing() && ++forces % 20 == 0;
    if (dropped && call.kind == IoCall::Kind::force) return 0;
    call.forced = call.forced && !dropped;
    return proceed(call);
  };
}

void survive_aftermath(Round& round, const SimulatedLife& life, Aftermath& aftermath) {
  SimulatedDisk& disk = aftermath.disk;
  std::vector<SimulatedDisk> cut_again;
  std::optional<SimulatedDisk> after_recovery;
  if (aftermath.cut_recovery)
    disk.during_io = [&] { cut_again.push_back(disk.after_power_cut(round.random)); };
  const Progress shown = life.verify(disk, aftermath.promised, [&](const Region&) {
    disk.during_io = {};
    if (aftermath.cut_recovery) after_recovery = disk.after_power_cut(round.random);
  });
  for (SimulatedDisk& again : cut_again) {
    round.count(Fault::power_cut_in_recovery);
    life.verify(again, aftermath.promised);
  }
  if (!after_recovery) return;
  round.count(Fault::power_cut_in_recovery);
  require(life.verify(*after_recovery, aftermath.promised).turns == shown.turns,
          "what a recovery has shown stays");
}

/// The copy is refused as unfinished, or is whole; once the backup has returned, it is whole.
void cut_a_backup(Round& round, const SimulatedLife& life) {
  life.actors().flush(life.region());
  SimulatedDisk disk;
  std::vector<SimulatedDisk> cuts;
  disk.during_io = [&] { cuts.push_back(disk.after_power_cut(round.random)); };
  const test::Scratch scratch{test::Scratch::Medium::memory};
  detail::Engine& engine = detail::Handles::engine(life.region());
  detail::copy_snapshot(engine.memory(), detail::Snapshot{engine, {}}.timestamp(),
                        {.path = scratch / "copy", .open_directory = disk.under({}).open_directory},
                        [](double) {});
  for (SimulatedDisk& cut : cuts) {
    round.count(Fault::power_cut);
    const bool refused = cut.names().empty() ||
                         detail::classify(cut.names()) == detail::DirectoryContents::partial_copy;
    if (!refused) life.verify(cut, life.actors().receipts());
  }
  SimulatedDisk finished = disk.after_power_cut(round.random);
  life.verify(finished, life.actors().receipts());
}

void power_cuts(Round& round) {
  SimulatedLife life{round, planted_in_the_seam(round.plant)};
  std::vector<Aftermath> aftermaths;
  const auto cut = [&] {
    // Or every process is killed, and the power fails only during the recovery from that.
    const bool killed_first = round.random.one_in(round.quick ? 32 : 8);
    aftermaths.push_back(
        {killed_first ? SimulatedDisk{life.disk()} : life.disk().after_power_cut(round.random),
         life.actors().receipts(), killed_first || round.random.one_in(round.quick ? 32 : 8)});
    if (!killed_first) round.count(Fault::power_cut);
  };
  const auto survive = [&] {
    cut();
    for (Aftermath& aftermath : std::exchange(aftermaths, {}))
      survive_aftermath(round, life, aftermath);
  };

  life.disk().during_io = cut;
  life.open(round.strategy);
  survive();
  for (int actions = round.quick ? 16 : 120; actions > 0; --actions) {
    life.do_something();
    survive();
  }
  if (round.plant == Plant::none) cut_a_backup(round, life);
  life.close();
  survive();
}

const RegisterScenario power_cut_scenario{{"power-cut", power_cuts, 0, 78}};

}  // namespace
}  // namespace shmtx::crash
