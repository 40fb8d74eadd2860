// Surroundings that fill up or refuse.
#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "support/io_recorder.hpp"
#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

class Environments : public EachStrategy {
 protected:
  /// Adds objects until there is no room, makes room, and adds more. `filled` is named in the
  /// error.
  void fill_up_and_resume(const std::string& filled, const std::function<void()>& make_room) const {
    using Pile = Vector<Ref<Blob<20'000>>>;
    const auto add = [](Transaction& tx) {
      Pile::root(tx, "pile").push_back(tx, tx.create(Blob<20'000>{7}));
      ++at(tx, "count");
    };
    const auto is_whole = [](const View& view) {
      const Pile pile = *Pile::find(view, "pile");
      return std::cmp_equal(pile.size(view), get(view, "count")) &&
             view.read(pile.get(view, 0))[0] == 7;
    };
    std::optional<Region> region = open();
    Number added = 0;
    require(fails_with(Errc::no_space, filled,
                       [&] {
                         for (;; ++added) region->atomically(add);
                       }),
            "a full device gives no_space");
    require(added > 10 && get(*region, "count") == added && region->read(is_whole),
            "nothing is lost");
    for (int i = 0; i < 100; ++i) set(*region, "count", added);

    region.reset();
    region = open();
    require(region->read(is_whole), "it opens while full");
    make_room();
    region->atomically(add);
    require(get(*region, "count") == added + 1 && audit(*region).empty(), "commits resume");
  }

  void on_a_small_disk(const std::filesystem::path& where, const std::string& filled) const {
    if (!namespaces_available()) GTEST_SKIP() << "needs mount namespaces";
    in_processes(1, [&](int) {
      require(enter_namespaces(CLONE_NEWNS), "a namespace can be made");
      mount_small_disk(where, 6 << 20);
      write_file(where / "ballast", std::string(2 << 20, 'b'));
      fill_up_and_resume(filled, [&] { std::filesystem::remove(where / "ballast"); });
    });
  }

  /// The forces that one commit makes, and that it survives a kill.
  void expect_durable(const std::function<void()>& restrict,
                      const std::function<bool(const Stats&)>& shows_it) const {
    Process writer{[&] {
      restrict();
      IoRecorder io;
      const Region region = open(io.environment());
      const auto order = IoRecorder::order_of(io.during([&] { at_once(region); }));
      require(std::ranges::any_of(order, [](auto& what) { return what.starts_with("force"); }),
              "it is forced");
      require(shows_it(region.stats()), "stats show the fallback");
      kill_self();
    }};
    ASSERT_EQ(writer.wait(), -SIGKILL);
    EXPECT_EQ(get(open(), "x"), 1);
    std::filesystem::remove_all(path());
  }

  static void at_once(const Region& region) { set(region, "x", 1); }
};

INSTANTIATE_TEST_SUITE_P(, Environments, all_strategies, NameOfParameter{});

TEST_P(Environments, TheDiskFillsUp) { on_a_small_disk(scratch.path(), "shmtx.image"); }

TEST_P(Environments, TheSharedMemoryFillsUp) {
  on_a_small_disk(scratch.memory_dir(), scratch.memory_dir());
}

TEST_P(Environments, AFileSizeLimitIsAnErrorNotASignal) {
  in_processes(1, [&](int) {
    const auto limit_to = [](rlim_t bytes) {
      const rlimit limit{bytes, RLIM_INFINITY};
      require(::setrlimit(RLIMIT_FSIZE, &limit) == 0, "the limit can be set");
    };
    limit_to(3 << 20);
    fill_up_and_resume("ulimit -f", [&] { limit_to(RLIM_INFINITY); });
  });
}

TEST_P(Environments, IoUringIsRefused) {
  const auto without_it = [](const Stats& stats) { return !stats.io_uring; };
  for (const int error : {EPERM, ENOSYS, ENOMEM}) {
    expect_durable([&] { refuse_system_call(SYS_io_uring_setup, error); }, without_it);
  }
  expect_durable([] { refuse_system_call(SYS_io_uring_enter, EPERM); }, without_it);
}

TEST_P(Environments, PagesGoThroughIoUringWhereItIsAllowed) {
  if (!open().stats().io_uring) GTEST_SKIP() << "needs io_uring";
  in_processes(1, [&](int) {
    const Region region = open({.background_threads = false});
    const bool logs_by_ring = region.stats().direct_io;
    refuse_system_call(SYS_pwrite64, EIO, {{2, 0, detail::page_bytes - 1}});
    if (logs_by_ring || GetParam() == Strategy::shadow_paging) at_once(region);
  });
}

TEST_P(Environments, EitherBackEndReallyForces) {
  in_processes(2, [&](int fallback) {
    if (fallback != 0) refuse_system_call(SYS_io_uring_setup, ENOSYS);
    const Region region = detail::open_region(scratch / std::to_string(fallback), options,
                                              {.background_threads = false});
    refuse_system_call(SYS_fdatasync, EIO);
    require(fails_with(Errc::outcome_unknown, "Input/output", [&] { at_once(region); }),
            "a force was tried");
  });
}

TEST_P(Environments, DirectIoIsRefused) {
  expect_durable(
      [] { refuse_system_call(SYS_fcntl, EINVAL, {{1, F_SETFL}, {2, O_DIRECT, O_DIRECT}}); },
      [](const Stats& stats) { return !stats.direct_io; });
}

TEST_P(Environments, TheUserIsUnprivilegedAndMayLockNoMemory) {
  open_to_everyone(scratch);
  const auto restrict = [] {
    const rlimit none{0, 0};
    ::setrlimit(RLIMIT_MEMLOCK, &none);
    drop_privileges();
  };
  expect_durable(restrict, [](const Stats& stats) { return stats.commits == 1; });
}

}  // namespace
}  // namespace shmtx::test
