// Looks inside a region, which users cannot.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <string>
#include <vector>

#include <shmtx/region.hpp>

namespace shmtx::test {

/// Does the background work now: flushes, checkpoints, sweeps and frees.
void tidy(const Region& region);

/// What is wrong with the shared structures. Empty if nothing is.
std::vector<std::string> audit(const Region& region);

/// Of all processes.
std::size_t open_transactions(const Region& region);
std::size_t blocked_transactions(const Region& region);
std::size_t sleeping_retriers(const Region& region);

/// The ids of the processes that poll for deaths on behalf of a queue of lock requests.
std::vector<pid_t> polling_processes(const Region& region);

/// The ids of the processes that stand by to take the turn at a `Queue`.
std::vector<pid_t> alerted_consumers(const Region& region);

/// Whether the main thread of a process is seen to wake no more than once per `interval`. A loaded
/// machine can add waits for the latch, so it is given several tries.
bool sleeps_long(pid_t process, std::chrono::milliseconds interval);

}  // namespace shmtx::test
