// A region's life on a simulated disk, in one thread, so that a seed decides all of it.
#pragma once

#include "crash/actors.hpp"
#include "crash/simulated_disk.hpp"
#include "support/intercept.hpp"

namespace shmtx::crash {

class SimulatedLife {
 public:
  /// `faults`, if given, sits between the region and its disk.
  explicit SimulatedLife(Round& round, test::Interceptor faults = {});

  SimulatedDisk& disk() { return disk_; }
  const Actors& actors() const { return actors_; }
  const Region& region() const { return *region_; }

  /// Open, and not stopped by a failure.
  bool is_usable() const;

  /// Opens the region anew while the old handle, if there is one, is still there.
  void open(Strategy strategy);
  void close();

  /// One of: a turn, a flush, the background work, or closing and opening, perhaps to convert.
  void do_something();
  void take_turn(Durability durability);

  /// After a failure. Checks what `open` has recovered, and goes on from there.
  void accept_recovery();

  /// Recovers from `disk`, which it changes, and checks the result against `promised` and against
  /// the order of the turns. `after_open` runs before the region is closed.
  Progress verify(SimulatedDisk& disk, const Receipts& promised,
                  const std::function<void(const Region&)>& after_open = {}) const;

  /// Salvages damaged files. The result must be a state that the region had, and its newest unless
  /// a loss is reported. Returns false if salvage refuses.
  bool verify_salvage(const SimulatedDisk& disk) const;

 private:
  Region open_on(SimulatedDisk& disk, const std::string& name, std::optional<Strategy> strategy,
                 const test::Interceptor& faults) const;
  void require_in_order(const Progress& progress) const;

  Round& round_;
  test::Scratch scratch_{test::Scratch::Medium::memory};
  test::Interceptor faults_;
  Actors actors_;
  SimulatedDisk disk_;
  std::optional<Region> region_;
  std::vector<std::size_t> order_;  ///< The actor of each turn so far.
};

}  // namespace shmtx::crash
