// A flusher is killed with a write in flight, which lands after its successor has started.
//
// The kernel keeps a request's file description, and the lock on it, until the request ends. Here a
// ghost process plays the kernel: it inherits that one descriptor, waits, and then writes.
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "crash/actors.hpp"
#include "support/intercept.hpp"

namespace shmtx::crash {
namespace {

using test::IoCall;

[[noreturn]] void haunt(const IoCall& call, bool keep_the_lock) {
  int file = -1;
  for (int fd = 3; fd < 256; ++fd) {
    std::error_code absent;
    const auto target =
        std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd), absent);
    if (target.filename() == call.file) {
      file = fd;
    } else {
      ::close(fd);
    }
  }
  if (!keep_the_lock) {
    const std::string same_file = "/proc/self/fd/" + std::to_string(file);
    ::dup2(::open(same_file.c_str(), ::fcntl(file, F_GETFL)), file);
  }
  std::this_thread::sleep_for(std::chrono::milliseconds{40});
  bool written = true;
  for (const auto& [offset, bytes] : call.writes) {
    written &= std::cmp_equal(
        ::pwrite(file, bytes.data(), bytes.size(), static_cast<off_t>(offset)), bytes.size());
  }
  ::_exit(written ? 0 : 1);
}

void late_write(Round& round) {
  const test::Scratch scratch;
  const Actors actors{round};
  const auto open = [&](const detail::Environment& environment) {
    return detail::open_region(scratch / "region", round.options(scratch), environment);
  };
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);

  for (int deaths = round.quick ? 1 : 8; deaths > 0; --deaths) {
    std::size_t writes_left = round.random.below(30);
    const test::Shared<std::atomic<pid_t>> ghost;
    const auto die_writing = [&](const IoCall& call, const auto& proceed) {
      if (call.kind != IoCall::Kind::write || writes_left-- > 0) return proceed(call);
      // Not `fork`, whose handlers would close the descriptor.
      const auto id = static_cast<pid_t>(::syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0));
      if (id == 0) haunt(call, round.plant != Plant::skipped_fence);
      *ghost = id;
      test::kill_self();
    };

    run_and_die([&] {
      const Region survivor = open(cramped(false));
      actors.set_up(survivor);
      run_and_die([&] {
        const Region victim = open(test::intercepted(die_writing, cramped(false)));
        for (;;) actors.step(victim, 0, Durability::sync);
      });
      for (int i = 0; i < 3; ++i) actors.step(survivor, 1, Durability::sync);
      test::kill_self();
    });
    round.count(Fault::late_write);
    int status = -1;
    require(::waitpid(*ghost, &status, 0) > 0 && status == 0, "the late write lands");
    actors.restart_from(actors.verify(open(cramped(false)), Lost::memory));
  }
}

const RegisterScenario late_write_scenario{{"late-write", late_write, 0, 1}};

}  // namespace
}  // namespace shmtx::crash
