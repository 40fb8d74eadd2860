// A region on real ext4 or XFS, whose device fails writes and loses power. This holds the runtime,
// and with it the simulated disk, to what Linux really does. The seed decides the steps and the
// faults, and the kernel which of its writes they meet.
#include <fcntl.h>
#include <sys/syscall.h>

#include <cerrno>

#include "crash/life.hpp"
#include "crash/loop_volume.hpp"
#include "support/sandbox.hpp"

namespace shmtx::crash {
namespace {

using Outage = FaultyDevice::Outage;

// Nothing is left for the kernel to initialise later, so mkfs writes all the blocks that are
// spared.
const FileSystem ext4{"ext4",
                      32 << 20,
                      {"-q", "-F", "-b", "4096", "-N", "128", "-E",
                       "nodiscard,lazy_itable_init=0,lazy_journal_init=0"}};

// The smallest that mkfs.xfs agrees to make.
const FileSystem xfs{"xfs", 300 << 20, {"-q", "-f", "-K"}};

class FileSystemFaults {
 public:
  FileSystemFaults(Round& round, const FileSystem& file_system)
      : round_(round), volume_(round, file_system) {
    // With 0 for the error, the call does nothing and reports success.
    if (round.plant == Plant::trusted_cache)
      test::refuse_system_call(SYS_fadvise64, 0, {{3, POSIX_FADV_DONTNEED}});
  }

  void run() {
    live("direct", true);
    test::refuse_system_call(SYS_fcntl, EINVAL, {{1, F_SETFL}, {2, O_DIRECT, O_DIRECT}});
    live("buffered", false);
  }

 private:
  void live(const std::string& name, bool direct_io) {
    Life life{round_, scratch_, [&](const RegionOptions& options) {
                return detail::open_region(volume_.path() / name, options, cramped(false));
              }};
    life.open(round_.strategy);
    require(life.region().stats().direct_io == direct_io, "O_DIRECT is used unless it is refused");
    for (int mounts = round_.quick ? 2 : 10; mounts > 0; --mounts) {
      for (std::size_t outages = 1 + round_.random.below(2); outages > 0; --outages) {
        commit_again(life);
        suffer_outage(life);
      }
      // Mostly the program gets to commit again before the machine goes down.
      if (!round_.random.one_in(5)) commit_again(life);
      life.recover(round_.random.one_in(3) ? remount(life) : cut_power(life));
    }
  }

  void step(Life& life) {
    try {
      life.carry_on();
    } catch (const Error& error) {
      last_error_ = error.what();
      require_disk_error(error, device_.failed_writes() > failures_dealt_with_);
    }
  }

  void suffer_outage(Life& life) {
    const bool thin = !round_.random.one_in(3);
    device_.set_outage(thin ? Outage::new_blocks : Outage::all_blocks, round_.random.below(24));
    for (int steps = 0; steps < 20 && life.is_well(); ++steps) step(life);
    if (round_.random.one_in(3)) step(life);  // A first attempt to go on comes too early.
    device_.set_outage(Outage::none);
  }

  /// The device is well, but each of the region's files may still report one earlier failure.
  void commit_again(Life& life) {
    for (int attempts = 0, commits = 0; commits < 3; ++attempts) {
      if (attempts == 10 && has_unreadable_file()) life.recover(remount(life));
      require(attempts < 20, "a region works again once its device does, but: " + last_error_);
      step(life);
      commits = life.is_well() ? commits + 1 : 0;
    }
  }

  /// After a failed write, ext4 can refuse to read a part of that file to any program, with or
  /// without O_DIRECT, until it is mounted again. Nothing may be lost by that either.
  bool has_unreadable_file() const {
    for (const auto& file : std::filesystem::recursive_directory_iterator{volume_.path()}) {
      if (!file.is_regular_file()) continue;
      std::vector<std::byte> contents(file.file_size());
      try {
        detail::Descriptor::open(file, O_RDONLY).read_at(0, contents);
      } catch (const Error&) {
        return true;
      }
    }
    return false;
  }

  /// These two return what the region must have afterwards.
  Receipts remount(Life& life) {
    life.let_go();
    volume_.unmount();
    volume_.mount();
    round_.count(Fault::remount);
    failures_dealt_with_ = device_.failed_writes();
    return life.actors().receipts();
  }

  Receipts cut_power(Life& life) {
    Receipts promised = life.actors().receipts();
    device_.cut_power(life.is_well() ? round_.random.below(30) : 0);
    while (!device_.has_lost_power()) {
      step(life);
      // A recovery takes what it finds as the record, which must not happen on a dead device.
      if (!life.is_well()) device_.cut_power(0);
      const Receipts now = life.actors().receipts();
      // What returned in the step that lost power may have done so afterwards, and promises
      // nothing.
      if (!device_.has_lost_power()) promised = now;
      for (std::size_t actor = 0; actor < actor_count; ++actor)
        promised[actor].attempted = now[actor].attempted;
    }
    life.let_go();
    volume_.unmount();
    for (const auto& memory : std::filesystem::directory_iterator{scratch_.memory_dir()})
      std::filesystem::remove_all(memory);
    device_.restore_power();
    volume_.mount();
    round_.count(Fault::device_power_cut);
    failures_dealt_with_ = device_.failed_writes();
    return promised;
  }

  Round& round_;
  LoopVolume volume_;
  FaultyDevice& device_ = volume_.device();
  test::Scratch scratch_{test::Scratch::Medium::memory};  ///< In the volume's private /dev/shm.

  /// Those before the last mount, which can no longer be the cause of an error.
  std::size_t failures_dealt_with_ = 0;
  std::string last_error_;
};

template <const FileSystem& Kind>
Scenario scenario_on() {
  return {.name = Kind.type + "-fault",
          .run = [](Round& round) { FileSystemFaults{round, Kind}.run(); },
          .variants = 0,
          .share = 3,
          .obstacle = [] { return LoopVolume::obstacle(Kind); }};
}

const RegisterScenario ext4_fault_scenario{scenario_on<ext4>()};
const RegisterScenario xfs_fault_scenario{scenario_on<xfs>()};

}  // namespace
}  // namespace shmtx::crash
