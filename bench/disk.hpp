// What the disk can do with no store on it: forced writes of 4 KiB, into blocks written before.
#pragma once

#include "suite.hpp"

namespace shmtx::bench {

/// One after another.
Figures lone_forces(Seconds window);

/// Those of a commit with two participants: two at once, then one, then two at once.
Figures two_phase_forces(Seconds window);

}  // namespace shmtx::bench
