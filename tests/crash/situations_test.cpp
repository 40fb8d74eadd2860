// Situations with dead, stopped and forked processes that break comparable stores.
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/transaction/handles.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Situations);

/// These leave the process with one thread, so that it can fork with the region open.
const detail::Environment unthreaded{.background_threads = false};

TEST_P(Situations, MoreReadersAreKilledThanThereAreSlots) {
  const auto ref = create_many<Blob<50'000>>(open(), 1)[0];
  const Steps steps;
  Process resident{[&] {
    const Region region = open();
    const std::uint64_t before = region.stats().memory_used_bytes;
    steps.reach(1);
    steps.await(2);
    await([&] {
      return open_transactions(region) == 0 && region.stats().memory_used_bytes <= before;
    });
  }};
  steps.await(1);
  for (std::size_t killed = 0; killed < 3 * limits::open_transactions; killed += 300) {
    crash_after([&](const Region& region) {
      std::vector<Transaction> readers;
      readers.reserve(299);
      for (int i = 0; i < 299; ++i) readers.emplace_back(region.begin()).read(ref);
      region.read([&](const View&) {
        Transaction writer = region.begin(deferred);
        ++writer.write(ref)[0];
        writer.commit();
        kill_self();
      });
    });
  }
  steps.reach(2);
  EXPECT_EQ(resident.wait(), 0);
}

TEST_P(Situations, OfTwoProcessesWithOnePidOnlyTheKilledIsReclaimed) {
  if (!namespaces_available() || sanitized) GTEST_SKIP() << "needs PID namespaces";
  const Region region = open(unthreaded);
  const Steps steps;
  const auto first_in_its_namespace = [&](const char* name, bool dies) {
    return Process{[&, name, dies] {
      require(enter_namespaces(CLONE_NEWPID), "a namespace can be made");
      Process inner{[&] {
        require(::getpid() == 1, "both have one PID");
        Transaction tx = open().begin(locking);
        at(tx, name) = 1;
        steps.advance();
        steps.await(dies ? 2 : 3);
        dies ? kill_self() : tx.commit();
      }};
      require((inner.wait() != 0) == dies, "each ends as it should");
    }};
  };
  Process dying = first_in_its_namespace("dying", true);
  Process living = first_in_its_namespace("living", false);
  ASSERT_EQ(dying.wait(), 0);
  set(region, "dying", 5);
  tidy(region);
  EXPECT_EQ(open_transactions(region), 1U);
  EXPECT_ERROR(timeout, "", set(region, "living", 5, {.timeout = 30ms}));
  steps.reach(3);
  EXPECT_EQ(living.wait(), 0);
  EXPECT_EQ(get(region, "living"), 1);
}

TEST_P(Situations, AForkedChildCannotUseOrHarmItsParentsHandle) {
  std::optional<Region> region = open(sanitized ? unthreaded : detail::Environment{});
  const auto in_parallel = [](Transaction& tx) {
    tx.parallel_for(sanitized ? 1 : 8,
                    [](Transaction& child, std::size_t) { at(child, "x") += sanitized ? 8 : 1; });
  };
  region->atomically(in_parallel);
  Transaction tx = region->begin(locking);
  at(tx, "parent's") = 1;
  in_processes(1, [&](int) {
    require(fails_with(Errc::misuse, "fork", [&] { get(*region, "x"); }), "the handle is refused");
    require(fails_with(Errc::misuse, "fork", [&] { at(tx, "x"); }), "the transaction is refused");
    require(fails_with(Errc::misuse, "fork", [&] { tx.commit(); }), "and cannot commit");
    const Region own = open(sanitized ? unthreaded : detail::Environment{});
    region.reset();
    own.atomically(in_parallel);
  });
  tx.commit();
  EXPECT_EQ(get(*region, "x"), 16);
  EXPECT_EQ(get(*region, "parent's"), 1);
  EXPECT_THAT(audit(*region), IsEmpty());
}

TEST_P(Situations, AChildThatOutlivesItsKilledParentDoesNotKeepItAlive) {
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  const Region region = open(unthreaded);
  const Steps steps;
  const Shared<std::atomic<pid_t>> orphan;
  crash_after([&](const Region& parents) {
    Transaction tx = parents.begin(locking);
    at(tx, "x") = 1;
    if (const pid_t id = ::fork(); id != 0) {
      *orphan = id;
      kill_self();
    }
    steps.await(1);
    set(open(unthreaded), "x", 3);
    ::_exit(0);
  });
  set(region, "x", 2);
  steps.reach(1);
  int status = -1;
  ::waitpid(*orphan, &status, 0);
  EXPECT_EQ(status, 0);
  EXPECT_EQ(get(region, "x"), 3);
}

TEST_P(Situations, AStoppedReaderCostsOneVersionOfEachObject) {
  const auto objects = create_many<Blob<500>>(open(), 50);
  const Steps steps;
  Process reader{[&] {
    open().read([&](const View& view) {
      steps.reach(1);
      steps.await(2);
      for (const auto object : objects)
        require(view.read(object)[0] == 0, "the snapshot is intact");
    });
  }};
  steps.await(1);
  ASSERT_TRUE(reader.stop());
  const Region region = open(unthreaded);
  const auto taken_after = [&](std::size_t commits) {
    for (std::size_t i = 0; i < commits; ++i) {
      region.atomically(deferred, [&](Transaction& tx) {
        tx.write(objects[i % 50])[0] = 1;
        tx.destroy(std::exchange(tx.write(tx.root<Ref<Number>>("passing")), tx.create<Number>()));
      });
      if (i % 100 == 0) region.flush();
    }
    return region.stats().memory_bytes;
  };
  region.atomically(
      [](Transaction& tx) { tx.write(tx.root<Ref<Number>>("passing")) = tx.create<Number>(); });
  const std::uint64_t early = taken_after(500);
  EXPECT_LE(taken_after(sanitized ? 3000 : 30'000), early + (256 << 10));
  EXPECT_EQ(region.stats().oldest_snapshot.value().process, reader.id());
  steps.reach(2);
  reader.resume();
  EXPECT_EQ(reader.wait(), 0);
}

TEST_P(Situations, AStoppedHolderOfTheLatchKeepsItAndOthersTimeOut) {
  set(open(), "x", 1);
  Process holder{[&] {
    const Region region = open(unthreaded);
    const detail::Latch latch{detail::Handles::engine(region).memory(), {}};
    ::raise(SIGSTOP);
  }};
  siginfo_t stopped{};
  ::waitid(P_PID, static_cast<id_t>(holder.id()), &stopped, WSTOPPED);
  const Region region = open();
  EXPECT_EQ(get(region, "x"), 1) << "readers do not take it";
  EXPECT_ERROR(timeout, "stopped", set(region, "x", 2, {.timeout = 50ms}));
  if (GetParam() == Strategy::automatic) {
    EXPECT_EQ(region.stats().stalled_by, holder.id());
  }
  holder.resume();
  set(region, "x", 3);
  EXPECT_EQ(holder.wait(), 0);
}

TEST_P(Situations, ReadNeverShowsASyncCommitThatIsNotDurable) {
  options.flush_interval = 1h;
  const Steps steps;
  std::atomic<bool> armed = false;
  const auto hold_the_force = [&](const IoCall& call, const auto& proceed) {
    if (armed && call.is_forcing() && steps.current() == 0) {
      steps.reach(1);
      steps.await(2);
    }
    return proceed(call);
  };
  const Region region = open(intercepted(hold_the_force, unthreaded));
  set(region, "x", 1);
  armed = true;
  std::jthread committer{[&] { set(region, "x", 2); }};
  steps.await(1);
  EXPECT_EQ(get(region, "x"), 1) << "an earlier snapshot is allowed";
  EXPECT_ERROR(timeout, "flushing",
               region.atomically({.timeout = 10ms}, [](Transaction& tx) { get(tx, "x"); }));
  // On a thread of its own, since that one is then shown its commit.
  std::thread{[&] {
    EXPECT_ERROR(outcome_unknown, "flushing", set(region, "y", 1, {.timeout = 10ms}));
  }}.join();
  if (GetParam() == Strategy::automatic)
    await([&] { return region.stats().stalled_by == ::getpid(); });

  set(region, "z", 1, deferred);
  options.timeout = 10ms;
  EXPECT_ERROR(timeout, "flushing", get(open(), "z")) << "now it is not, so `read` waits";
  steps.reach(2);
  EXPECT_EQ(get(region, "x") + get(region, "y") + get(region, "z"), 4);
}

TEST_P(Situations, AFailedFlushTellsNobodySuccessAndReopeningSettlesIt) {
  set(open(), "x", 0);
  const Steps steps;
  const auto fail_once_both_are_queued = [&](const IoCall& call, const auto& proceed) {
    if (steps.current() < 2 || !call.is_forcing()) return proceed(call);
    steps.reach(3);
    steps.await(4);
    proceed(call);
    detail::fail_system(EIO, "force", call.file);
  };
  std::vector<Process> committers;
  committers.reserve(2);
  for (const int who : {0, 1}) {
    committers.emplace_back([&, who] {
      const Region region = open(intercepted(fail_once_both_are_queued, unthreaded));
      steps.advance();
      steps.await(2 + who);
      const auto commit = [&] { region.atomically([](Transaction& tx) { ++at(tx, "x"); }); };
      require(fails_with(Errc::outcome_unknown, "Input/output error", commit),
              "it is not told success");
      require(fails_with(Errc::io, "open it again", commit), "its handle has stopped");
      steps.advance();
      steps.await(7);
    });
    steps.await(who + 1);
  }
  steps.await(3);
  const Region old = open(unthreaded);
  await([&] { return old.stats().commits == 2; });
  steps.reach(4);
  steps.await(6);
  EXPECT_ERROR(io, "open it again", get(old, "x"));

  const Region reopened = open();
  EXPECT_THAT(get(reopened, "x"), testing::AnyOf(0, 1));
  set(reopened, "x", 9);
  steps.reach(7);
  for (Process& committer : committers) EXPECT_EQ(committer.wait(), 0);
  EXPECT_EQ(get(open(), "x"), 9);
}

TEST_P(Situations, DeferredCommitsStopWhileAFlushKeepsTimingOut) {
  options.flush_interval = 1ms;
  const Region region = open(unthreaded);
  detail::RegionFiles files{detail::Handles::engine(region).store().directory()};
  int acknowledged = 0;
  {
    const detail::Fence image{files.image, {}};
    const detail::Fence log{files.log0, {}};
    for (Number i = 1; i <= 8; ++i, std::this_thread::sleep_for(2ms)) {
      acknowledged += error_of([&] {
        set(region, "x", i, {.durability = Durability::deferred, .timeout = 5ms});
      })
                          ? 0
                          : 1;
    }
  }
  EXPECT_EQ(acknowledged, 2) << "one in the flush under way, and one interval's worth";
  region.flush();
}

}  // namespace
}  // namespace shmtx::test
