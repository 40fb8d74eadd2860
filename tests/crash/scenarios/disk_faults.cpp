// A simulated disk that fails, fills up or writes short. The program goes on as the errors advise,
// and after each step a copy of the disk loses power or is remounted.
#include "crash/flaky_disk.hpp"
#include "crash/simulated_life.hpp"

namespace shmtx::crash {
namespace {

void live_with_disk_faults(Round& round, bool direct_io) {
  std::optional<FlakyDisk> flaky;
  SimulatedLife life{round, [&](const test::IoCall& call, const auto& proceed) {
                       return (*flaky)(call, proceed);
                     }};
  SimulatedDisk& disk = life.disk();
  flaky.emplace(round, disk, 20);
  disk.has_direct_io = direct_io;
  disk.ignores_drop_cache = round.plant == Plant::trusted_cache;
  disk.before_read = [&] { flaky->evict_some(); };
  life.open(round.strategy);

  std::size_t errors_dealt_with = 0;
  const auto step = [&] {
    const bool was_well = life.is_well();
    const std::size_t errors_before = flaky->errors();
    try {
      life.carry_on();
      if (!was_well) errors_dealt_with = errors_before;
    } catch (const Error& error) {
      if (error.code() != Errc::no_space || !flaky->full)
        require_disk_error(error, flaky->errors() > errors_dealt_with);
    }
    SimulatedDisk left =
        round.random.one_in(4) ? disk.after_remount() : disk.after_power_cut(round.random);
    life.verify(left, life.actors().receipts());
  };

  flaky->calm = false;
  for (int actions = round.quick ? 40 : 120; actions > 0; --actions) {
    if (round.random.one_in(12)) flaky->full = !flaky->full;
    step();
  }

  flaky->calm = true;
  flaky->full = false;
  if (!life.is_well()) life.carry_on();
  life.take_turn(Durability::sync);
  life.close();
  SimulatedDisk left = disk.after_remount();
  life.verify(left, life.actors().receipts());
}

void disk_faults(Round& round) {
  for (const bool direct_io : {true, false}) live_with_disk_faults(round, direct_io);
}

const RegisterScenario disk_fault_scenario{{"disk-fault", disk_faults, 0, 4}};

}  // namespace
}  // namespace shmtx::crash
