#include "crash/flaky_disk.hpp"

#include <cerrno>

#include "base/fail.hpp"

namespace shmtx::crash {

using test::IoCall;

FlakyDisk::FlakyDisk(Round& round, SimulatedDisk& disk, std::size_t error_odds)
    : round_(round),
      disk_(disk),
      error_odds_(error_odds),
      eviction_odds_(round.random.one_in(3) ? 8 : 1000) {}

std::size_t FlakyDisk::operator()(IoCall call, const Proceed& proceed) {
  Random& random = round_.random;
  evict_some();
  if (call.kind == IoCall::Kind::allocate && full &&
      call.size > disk_.file(call.file).contents().size()) {
    round_.count(Fault::full_disk);
    detail::fail_system(ENOSPC, "grow", call.file);
  }
  const bool writes = call.kind == IoCall::Kind::write;
  const bool forces = call.is_forcing() || call.kind == IoCall::Kind::sync_directory;
  if (calm || (!writes && !forces)) return proceed(call);

  if ((writes && refusals_left_ > 0) || random.one_in(error_odds_)) {
    round_.count(Fault::io_error);
    ++errors_;
    if (forces && (!writes || (refusals_left_ == 0 && random.one_in(2)))) fail_force(call, proceed);
    fail_write(call, proceed);
  }
  if (!writes || !random.one_in(4)) return proceed(call);
  round_.count(Fault::short_write);
  const detail::Write shorter = first_sectors_of(call.writes.front());
  call.writes = {&shorter, 1};
  return proceed(call);
}

void FlakyDisk::evict_some() {
  disk_.evict([this] { return round_.random.one_in(eviction_odds_); });
}

// The writes of one call start together, so any of them may have been made, whole or in part.
void FlakyDisk::fail_write(IoCall call, const Proceed& proceed) {
  Random& random = round_.random;
  for (const detail::Write& write : call.writes) {
    if (random.one_in(3)) continue;
    const detail::Write made = random.one_in(3) ? first_sectors_of(write) : write;
    proceed({IoCall::Kind::write, call.file, {&made, 1}});
    disk_.file(call.file).fail_writeback(made, random);
  }
  const bool no_space = refusals_left_ > 0 || random.one_in(2);
  if (no_space) refusals_left_ = refusals_left_ > 0 ? refusals_left_ - 1 : random.below(3);
  detail::fail_system(no_space ? ENOSPC : EIO, "write", call.file);
}

// Whatever its cause, the file seam reports a failed force as `io`.
void FlakyDisk::fail_force(IoCall call, const Proceed& proceed) {
  call.forced = false;
  if (call.kind == IoCall::Kind::write) proceed(call);
  if (call.kind != IoCall::Kind::sync_directory) disk_.file(call.file).fail_force(round_.random);
  detail::fail_system(EIO, "force", call.file);
}

detail::Write FlakyDisk::first_sectors_of(const detail::Write& write) {
  const std::size_t sectors = write.bytes.size() / detail::sector_bytes;
  if (sectors == 0) return write;
  return {write.offset,
          write.bytes.first((1 + round_.random.below(sectors)) * detail::sector_bytes)};
}

}  // namespace shmtx::crash
