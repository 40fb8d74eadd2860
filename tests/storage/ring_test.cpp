#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(IoUring);

TEST_P(IoUring, CanBeSwitchedOffForASandboxThatKills) {
  in_processes(2, [&](int by_environment) {
    if (by_environment != 0) {
      ::setenv("SHMTX_IO_URING", "0", 1);
    } else {
      options.io_uring = false;
    }
    die_on_system_call(SYS_io_uring_setup);
    const Region region = open();
    require(!region.stats().io_uring, "stats show it");
    create_many(region, 1, Blob<1'000'000>{1});
    region.backup(scratch / std::to_string(by_environment));
  });
  EXPECT_EQ(open().stats().objects, 2U);
}

TEST_P(IoUring, ALaterHandleCanSwitchItOff) {
  in_processes(1, [&](int) {
    const Region first = open({.background_threads = false});
    options.io_uring = false;
    const Region second = open();
    die_on_system_call(SYS_io_uring_enter);
    set(second, "x", 1);
  });
}

TEST_P(IoUring, IsDoneWithoutWhenItCannotStartAWorker) {
  if (sanitized) GTEST_SKIP() << "the sanitizers need threads of their own";
  open_to_everyone(scratch);
  in_processes(1, [&](int) {
    drop_privileges();
    const Region region = open({.background_threads = false});
    // A thread has workers of its own, so this one has none yet.
    std::thread{[&] {
      const rlimit one{1, 1};
      ::setrlimit(RLIMIT_NPROC, &one);
      for (int i = 0; i < 3; ++i) create_many(region, 1, Blob<1'000'000>{1});
    }}.join();
  });
  EXPECT_EQ(open().stats().objects, 3U);
}

TEST(Rings, ClosingARegionInterruptsNoSystemCall) {
  const Scratch scratch;
  const auto poller = detail::Descriptor::adopt([] { return ::epoll_create1(EPOLL_CLOEXEC); }, {});
  for (Number i = 0; i < 3; ++i) {
    set(Region::open(scratch.path(), scratch.options()), "x", i);
    epoll_event event{};
    EXPECT_EQ(::epoll_wait(poller.get(), &event, 1, 150), 0);
  }
}

}  // namespace
}  // namespace shmtx::test
