// A region's life on a simulated disk, so that a seed decides all of it.
#pragma once

#include "crash/life.hpp"
#include "crash/simulated_disk.hpp"
#include "support/intercept.hpp"

namespace shmtx::crash {

/// A base class, so that these are made before the `Life` that uses them and outlive it.
struct SimulatedMachine {
  test::Scratch scratch{test::Scratch::Medium::memory};
  SimulatedDisk own_disk;
};

class SimulatedLife : private SimulatedMachine, public Life {
 public:
  /// `faults`, if given, sits between the region and its disk.
  explicit SimulatedLife(Round& round, const test::Interceptor& faults = {});

  SimulatedDisk& disk() { return own_disk; }

  /// Recovers from `disk`, which it changes, and checks the result against `promised` and against
  /// the order of the turns. `after_open` runs before the region is closed.
  Progress verify(SimulatedDisk& disk, const Receipts& promised,
                  const std::function<void(const Region&)>& after_open = {}) const;

  /// Salvages damaged files. The result must be a state that the region had, and its newest unless
  /// a loss is reported. Returns false if salvage refuses.
  bool verify_salvage(const SimulatedDisk& disk) const;
};

}  // namespace shmtx::crash
