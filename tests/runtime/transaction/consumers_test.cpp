// Workers that sleep on an empty queue. No background thread runs here, so they have only each
// other.
#include <unistd.h>

#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using Jobs = Queue<int>;

struct WorkerTally {
  std::atomic<int> runs;
  std::atomic<int> done;
  std::atomic<pid_t> first;  ///< The first worker to get a job.
};

class Consumers : public OneRegion {
 protected:
  using Take = std::function<void(Transaction&)>;

  Region open_alone() const { return open({.background_threads = false}); }

  Jobs create_jobs() const {
    return region.atomically([](Transaction& tx) { return Jobs::create(tx); });
  }

  void push(Jobs queue, int count = 1) const {
    region.atomically(deferred, [&](Transaction& tx) {
      for (int i = 0; i < count; ++i) queue.push(tx, i);
    });
  }

  /// Each runs `take` in one transaction after another. Returns once all sleep.
  void start_workers(std::size_t count, const Take& take, TransactionOptions mode = {}) {
    mode.durability = Durability::deferred;
    for (std::size_t i = 0; i < count; ++i) {
      workers.emplace_back([&] {
        for (const Region own = open_alone();; ++tally->done) {
          own.atomically(mode, [&](Transaction& tx) {
            ++tally->runs;
            take(tx);
          });
        }
      });
    }
    await_sleeping(workers.size());
    tally->runs = 0;
  }

  void await_sleeping(std::size_t count) const {
    await([&] { return sleeping_retriers(region) == count; });
  }

  void await_done(int count) const {
    await([&] { return tally->done == count; });
  }

  /// Pushes jobs one at a time. Each takes a run that gets it, and one that finds the queue empty
  /// again. On a loaded machine a few more workers join in, as their patience ends.
  void expect_few_runs_per_job(const std::vector<Jobs>& queues) {
    constexpr int job_count = 20;
    for (int i = 0; i < job_count; ++i) {
      push(queues[static_cast<std::size_t>(i) % queues.size()]);
      await_done(i + 1);
      await_sleeping(workers.size());
      if (i == 0) {
        EXPECT_LE(tally->runs, 16) << "a queue's first push is like any other";
      }
    }
    RecordProperty("runs", tally->runs);
    EXPECT_LE(tally->runs, 8 * job_count);
    EXPECT_THAT(audit(region), IsEmpty());
  }

  /// The first worker to get a job runs `mishap` in its body. Another must then do the job.
  void expect_another_to_step_in(const Take& mishap) {
    start_workers(4, [&](Transaction& tx) {
      jobs.pop(tx);
      pid_t first = 0;
      if (tally->first.compare_exchange_strong(first, ::getpid()) || first == ::getpid())
        mishap(tx);
    });
    push(jobs);
    await_done(1);
    EXPECT_THAT(audit(region), IsEmpty());
  }

  const Region region = open_alone();
  const Jobs jobs = create_jobs();
  const Shared<WorkerTally> tally;
  std::vector<Process> workers;
};

constexpr std::size_t crowd_of_workers = sanitized ? 24 : 64;

TEST_F(Consumers, OnePushRunsAboutOneBody) {
  start_workers(crowd_of_workers, [&](Transaction& tx) { jobs.pop(tx); });
  expect_few_runs_per_job({jobs});
}

TEST_F(Consumers, AlsoUnderLocks) {
  start_workers(crowd_of_workers, [&](Transaction& tx) { jobs.pop(tx); }, locking);
  expect_few_runs_per_job({jobs});
}

TEST_F(Consumers, AlsoWithTryPopAndRetry) {
  start_workers(crowd_of_workers, [&](Transaction& tx) {
    if (!jobs.try_pop(tx) && jobs.size(tx) == 0) tx.retry();
  });
  expect_few_runs_per_job({jobs});
}

TEST_F(Consumers, AlsoOverSeveralQueues) {
  const Jobs others = create_jobs();
  start_workers(crowd_of_workers, [&](Transaction& tx) {
    tx.or_else([&](Transaction& first) { jobs.pop(first); },
               [&](Transaction& second) { others.pop(second); });
  });
  expect_few_runs_per_job({jobs, others});
  region.atomically([&](Transaction& tx) {
    jobs.push(tx, 1);
    others.push(tx, 2);
  });
  await_done(22);
}

TEST_F(Consumers, ManyPushesInOneCommitGetAsManyWorkersGoing) {
  constexpr int count = 8;
  for (int i = 0; i < count + 2; ++i) {
    workers.emplace_back([&] {
      open_alone().atomically(deferred, [&](Transaction& tx) { jobs.pop(tx); });
      ++tally->done;
    });
  }
  await_sleeping(count + 2);
  push(jobs, count);
  await_done(count);
  await_sleeping(2);
}

TEST_F(Consumers, AnotherStepsInForOneThatDies) {
  expect_another_to_step_in([](Transaction&) { kill_self(); });
}

TEST_F(Consumers, AnotherStepsInForOneThatIsStopped) {
  expect_another_to_step_in([](Transaction&) { ::raise(SIGSTOP); });
}

TEST_F(Consumers, AnotherStepsInForOneThatDeclines) {
  expect_another_to_step_in([](Transaction& tx) { tx.retry(); });
}

TEST_F(Consumers, TheTurnPassesFromThoseThatThrowOrCommitWithoutPopping) {
  for (int i = 0; i < 6; ++i) {
    workers.emplace_back([&] {
      const Region own = open_alone();
      const auto pop_and_throw = [&](Transaction& tx) {
        jobs.pop(tx);
        throw Abort{};
      };
      const auto commit_anyway = [&](Transaction& tx) {
        try {
          tx.nested(pop_and_throw);
        } catch (const Abort&) {
          if (i % 3 == 1) ++at(tx, "refusals");
        }
      };
      try {
        i % 3 == 0 ? own.atomically(pop_and_throw) : own.atomically(commit_anyway);
      } catch (const Abort&) {
        // The job stays in the queue.
      }
    });
  }
  await_sleeping(6);
  push(jobs);
  for (Process& worker : workers) EXPECT_EQ(worker.wait(), 0);
  EXPECT_EQ(get(region, "refusals"), 2);
}

TEST_F(Consumers, OneAfterAnotherStepsInWhileAllAreStuck) {
  const Steps steps;
  start_workers(8, [&](Transaction& tx) {
    jobs.pop(tx);
    steps.advance();
    ::pause();
  });
  push(jobs);
  steps.await(1);
  await([&] { return alerted_consumers(region).size() == 1 || steps.current() >= 3; });
  steps.await(3);
}

TEST_F(Consumers, ThoseThatDiedOrStoppedInTheirSleepArePassedOver) {
  for (int i = 0; i < 6; ++i) start_workers(1, [&](Transaction& tx) { jobs.pop(tx); });
  push(jobs);
  await_done(1);
  await_sleeping(6);
  // None may be stopped while it holds the latch.
  {
    const detail::Latch latch{detail::Handles::engine(region).memory(), {}};
    for (std::size_t i = 0; i < 5; ++i) i < 3 ? void(workers[i].kill()) : void(workers[i].stop());
  }
  push(jobs);
  await_done(2);
}

TEST_F(Consumers, OneThatEmptiedTheQueueItselfWaitsForMore) {
  start_workers(3, [&](Transaction& tx) {
    jobs.pop(tx);
    jobs.pop(tx);
  });
  for (int pairs = 1; pairs <= 3; ++pairs) {
    const int runs = tally->runs;
    push(jobs);
    await([&] { return tally->runs >= runs + 3; });
    await_sleeping(3);
    push(jobs);
    await_done(pairs);
    await_sleeping(3);
  }
  EXPECT_TRUE(sleeps_long(workers[0].id(), 400ms));
}

TEST_F(Consumers, StillWatchWhatElseTheyRead) {
  set(region, "closed", 0);
  start_workers(4, [&](Transaction& tx) {
    if (!jobs.try_pop(tx) && get(tx, "closed") == 0) tx.retry();
    ::_exit(0);
  });
  set(region, "closed", 1);
  for (Process& worker : workers) EXPECT_EQ(worker.wait(), 0);
}

TEST_F(Consumers, DestroyingTheQueueWakesAll) {
  const Jobs used = create_jobs();
  push(used);
  region.atomically([&](Transaction& tx) { used.pop(tx); });
  for (const Jobs queue : {jobs, used}) {
    workers.clear();
    for (int i = 0; i < 6; ++i) {
      workers.emplace_back([&] {
        const auto pop = [&] { open_alone().atomically([&](Transaction& tx) { queue.pop(tx); }); };
        require(fails_with(Errc::invalid_ref, "destroyed", pop), "the worker finds the queue gone");
      });
    }
    await_sleeping(6);
    region.atomically([&](Transaction& tx) { queue.destroy(tx); });
    for (Process& worker : workers) EXPECT_EQ(worker.wait(), 0);
  }
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_F(Consumers, APlainWatcherSleepsLongToo) {
  set(region, "flag", 0);
  workers.emplace_back([&] {
    open_alone().atomically([](Transaction& tx) {
      if (get(tx, "flag") == 0) tx.retry();
    });
  });
  await_sleeping(1);
  EXPECT_TRUE(sleeps_long(workers[0].id(), 400ms));
  set(region, "flag", 1);
  EXPECT_EQ(workers[0].wait(), 0);
}

TEST_F(Consumers, AStoppedRegionEndsTheSleep) {
  workers.emplace_back([&] {
    const auto pop = [&] { open_alone().atomically([&](Transaction& tx) { jobs.pop(tx); }); };
    require(fails_with(Errc::io, "stopped", pop), "the worker is told");
  });
  await_sleeping(1);
  detail::Handles::engine(region).memory().fail_stop(Errc::io, "a test says so");
  EXPECT_EQ(workers[0].wait(), 0);
}

}  // namespace
}  // namespace shmtx::test
