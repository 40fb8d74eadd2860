// A process at one of its limits works in another way or gets an `Error`, and harms no other.
#include <sys/mman.h>
#include <sys/resource.h>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;

class HostLimits : public OneRegion {
 protected:
  void SetUp() override {
    if (sanitized)
      GTEST_SKIP() << "the sanitizers need threads, descriptors and memory of their own";
    open_to_everyone(scratch);
  }

  static void limit(int resource, rlim_t value) {
    rlimit limits{};
    ::getrlimit(resource, &limits);
    limits.rlim_cur = value;
    require(::setrlimit(resource, &limits) == 0, "the limit can be set");
  }

  /// Large enough to be loaded by several threads. In a child, so that this process starts none.
  void create_a_large_region() const {
    in_processes(1, [&](int) {
      drop_privileges();
      create_many(open(), 10, Blob<1'000'000>{1});
    });
  }

  static void write_in_parallel(const Region& region) {
    region.atomically([](Transaction& tx) {
      tx.parallel_for(8,
                      [](Transaction& child, std::size_t i) { at(child, std::to_string(i)) = 1; });
    });
    require(get(region, "7") == 1, "every child has run");
  }
};

TEST_F(HostLimits, WithNoThreadToBeHadLoadingAndChildrenRunOnTheCaller) {
  create_a_large_region();
  in_processes(1, [&](int) {
    drop_privileges();
    limit(RLIMIT_NPROC, 1);
    require(fails_with(Errc::unavailable, "ulimit -u", [&] { open(); }),
            "opening says what it lacks");
    write_in_parallel(open({.background_threads = false}));
  });
}

TEST_F(HostLimits, NoThreadThatWeCauseToStartTakesSignals) {
  create_a_large_region();
  in_processes(1, [&](int) {
    drop_privileges();
    const Region region = open();
    write_in_parallel(region);
    int others = 0;
    for (const fs::path& task : fs::directory_iterator{"/proc/self/task"}) {
      if (task.filename() == std::to_string(::getpid())) continue;
      const std::string status = read_file(task / "status");
      const auto blocked = std::stoull(status.substr(status.find("SigBlk:") + 7), nullptr, 16);
      require((blocked >> (SIGTERM - 1) & 1) != 0, "a thread blocks SIGTERM");
      ++others;
    }
    require(others > 0, "there are other threads");
  });
}

TEST_F(HostLimits, AHundredRegionsFitInTheUsualDescriptorsAndCanGrow) {
  const Scratch quick{Scratch::Medium::memory};
  in_processes(1, [&](int) {
    limit(RLIMIT_NOFILE, 1024);
    std::vector<Region> regions;
    regions.reserve(100);
    for (int i = 0; i < 100; ++i)
      regions.push_back(Region::open(quick / std::to_string(i), options));
    for (const Region& region : regions) create_many(region, 1, Blob<300'000>{1});
    require(std::distance(fs::directory_iterator{"/proc/self/fd"}, {}) < 924,
            "the program keeps a hundred");
  });
}

TEST_F(HostLimits, EveryShortageOfDescriptorsIsAnErrorThatSaysSo) {
  in_processes(1, [&](int) {
    Number commits = 0;
    for (rlim_t most = 3; commits < 8; ++most) {
      limit(RLIMIT_NOFILE, most);
      const auto error = error_of([&] {
        const Region region = open();
        create_many(region, 1, Blob<1'000'000>{1});
        set(region, "x", commits + 1);
        ++commits;
      });
      require(!error || std::string_view{error->what()}.find("ulimit -n") != std::string::npos,
              error ? error->what() : "");
    }
  });
  EXPECT_EQ(get(open(), "x"), 8);
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir()));
}

TEST_F(HostLimits, AnOpenRegionWorksAndClosesWithNoDescriptorLeft) {
  in_processes(1, [&](int) {
    const Region region = open();
    limit(RLIMIT_NOFILE, 0);
    create_many(region, 40, Blob<1'000'000>{1});
    await([&] { return region.stats().scrubbed_bytes > 0; });
  });
  EXPECT_EQ(open().stats().objects, 40U);
}

TEST_F(HostLimits, AfterMlockallTheErrorNamesTheLimitOnLockedMemory) {
  in_processes(1, [&](int) {
    drop_privileges();
    if (::mlockall(MCL_FUTURE) != 0) return;
    const auto error = error_of([&] { set(open(), "x", 1); });
    require(!error || std::string_view{error->what()}.find("ulimit -l") != std::string::npos,
            error ? error->what() : "");
  });
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir()));
}

TEST_F(HostLimits, TheLastToCloseKeepsTheMemoryOfDamagedFilesThatItCannotWrite) {
  options.strategy = Strategy::shadow_paging;
  in_processes(1, [&](int) {
    const Region region = open({.background_threads = false});
    set(region, "x", 0x4847464544434241);
    flip_byte(path() / "shmtx.image", read_file(path() / "shmtx.image").find("ABCDEFGH"));
    limit(RLIMIT_FSIZE, 1024);
  });
  EXPECT_ERROR(corrupt, "salvage", open());
  EXPECT_FALSE(fs::is_empty(scratch.memory_dir()));
}

TEST_F(HostLimits, AReaderThatCannotWriteLeavesTheFlushToOthers) {
  set(open(), "x", 0);
  const Shared<std::atomic<bool>> done;
  in_processes(2, [&](int process) {
    const Region region = open();
    if (process == 0) {
      for (Number i = 1; !*done; ++i) set(region, "x", i, i % 2 == 0 ? deferred : locking);
      return;
    }
    limit(RLIMIT_FSIZE, 1024);
    const auto error = error_of([&] {
      while (get(region, "x") < 2000) continue;
    });
    *done = true;
    require(!error, error ? error->what() : "");
  });
}

}  // namespace
}  // namespace shmtx::test
