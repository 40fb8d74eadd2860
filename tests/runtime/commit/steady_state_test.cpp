// What the quick paths must not do. These count events; they time nothing.
#include <sys/syscall.h>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

#if !SHMTX_SANITIZED

namespace {
thread_local std::size_t allocations_on_this_thread = 0;
}  // namespace

extern "C" void* __libc_malloc(std::size_t size);  // NOLINT(readability-identifier-naming)

extern "C" void* malloc(std::size_t size) {
  ++allocations_on_this_thread;
  return __libc_malloc(size);
}

namespace shmtx::test {
namespace {

class SteadyState : public OneRegion {};

TEST_F(SteadyState, SmallDeferredCommitsAndReadsNeitherAllocateNorEnterTheKernel) {
  options.flush_interval = 1h;
  in_processes(1, [&](int) {
    const Region region = open({.background_threads = false});
    const auto accounts = create_many<Number>(region, 100);
    const auto by_key =
        region.atomically([](Transaction& tx) { return Map<int, Number>::root(tx, "map"); });
    const auto work = [&](std::size_t count) {
      for (std::size_t i = 0; i < count; ++i) {
        region.atomically(deferred, [&](Transaction& tx) {
          --tx.write(accounts[i % 100]);
          ++tx.write(accounts[(i + 1) % 100]);
          by_key.put(tx, 1, by_key.get(tx, 1).value_or(0) + 1);
        });
        region.read(
            [&](const View& view) { return view.read(accounts[0]) + *by_key.get(view, 1); });
      }
    };
    work(20'000);
    tidy(region);

    require(allocations_on_this_thread > 0, "allocations are being counted");
    const std::size_t before = allocations_on_this_thread;
    // Without a vDSO, reading the clock is a system call whatever we do.
    die_on_system_calls_except({SYS_exit_group, SYS_clock_gettime});
    work(10'000);
    ::_exit(allocations_on_this_thread == before ? 0 : 1);
  });
}

}  // namespace
}  // namespace shmtx::test

#endif
