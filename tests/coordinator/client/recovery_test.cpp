// Deaths at chosen moments. tests/crash/ has them at every moment.
#include <future>

#include "coordinator/client/heuristics.hpp"
#include "coordinator/client/in_doubt_resolver.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/protocol/outcome_page.hpp"
#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

using namespace detail;
using namespace detail::two_phase;
using namespace std::chrono_literals;

class GlobalRecovery : public GlobalTest {
 protected:
  static std::future<std::optional<Error>> commit_meanwhile(GlobalTransaction& global) {
    return std::async(std::launch::async, [&] { return error_of([&] { global.commit(); }); });
  }
};

TEST_F(GlobalRecovery, AParticipantKilledBeforeItVotesAbortsAll) {
  const Steps steps;
  Process service{[&] {
    const Region b = open("b");
    const Coordinator coordinator = connect();
    steps.await(1);
    coordinator.join(read_file(scratch / "token")).run(b, adding(1));
    steps.advance();
    steps.await(3);
  }};
  const Region a = open("a");
  GlobalTransaction global = connect().begin({long_enough});
  global.run(a, adding(1));
  write_file(scratch / "token", global.token());
  steps.advance();
  steps.await(2);
  service.kill();
  EXPECT_ERROR(aborted, "went away", global.commit());
  EXPECT_EQ(counter(a), 0);
  EXPECT_EQ(counter(reopen("b")), 0);
}

TEST_F(GlobalRecovery, AKilledInitiatorFreesItsCalleesLocks) {
  const Steps steps;
  Process initiator{[&] {
    const GlobalTransaction global = connect().begin({limits::global_timeout});
    write_file(scratch / "token", global.token());
    steps.advance();
    steps.await(2);
  }};
  steps.await(1);
  const Region b = open("b");
  const Coordinator coordinator = connect();
  coordinator.join(read_file(scratch / "token")).run(b, adding(1));
  initiator.kill();
  b.atomically(adding(10));
  EXPECT_EQ(counter(b), 10);
}

TEST_F(GlobalRecovery, CommitShowsInAnOpenRegionWhoseParticipantDiedOrStalled) {
  const Region a = open("a");
  const Region b = open("b");
  for (const int round : {1, 2}) {
    GlobalTransaction global = connect().begin();
    global.run(a, adding(1));
    std::optional<Puppet> service{std::in_place, directory, global.token(), b, 1};
    auto committing = commit_meanwhile(global);
    service->prepare();
    service->vote(Ballot::prepared);
    if (round == 1) service.reset();
    EXPECT_EQ(committing.get(), std::nullopt);
    EXPECT_EQ(counter(b), round);
  }
  await([&] { return unacknowledged() == 0; });
}

TEST_F(GlobalRecovery, AClosedRegionAppliesTheCommitAsItIsOpened) {
  std::atomic<bool> closed = false;
  const auto lock_file = std::make_shared<FakeResource>();
  lock_file->before_prepare = [&] { await([&] { return closed.load(); }); };
  GlobalTransaction global = connect().begin();
  global.run(lock_file, [] {});
  std::optional<Puppet> service{std::in_place, directory, global.token(), open("b"), 1};
  auto committing = commit_meanwhile(global);
  service->prepare();
  service->vote(Ballot::prepared);
  service.reset();
  closed = true;
  EXPECT_EQ(committing.get(), std::nullopt);
  EXPECT_EQ(unacknowledged(), 1U);
  EXPECT_EQ(counter(reopen("b")), 1);
  await([&] { return unacknowledged() == 0; });
}

TEST_F(GlobalRecovery, AWaitingCommitHearsOfAHeuristicDecisionAgainstIt) {
  const Region b = open("b");
  const auto lock_file = std::make_shared<FakeResource>();
  lock_file->before_prepare = [&] {
    await([&] { return in_doubt(b) == 1; });
    decide_heuristically(b, prepared_branches(b)[0].global_id, Decision::abort);
  };
  GlobalTransaction global = connect().begin();
  global.run(b, [](Transaction& tx) { add(tx, 1), tx.on_commit([] { ADD_FAILURE(); }); });
  global.run(lock_file, [] {});
  EXPECT_ERROR(outcome_unknown, "only in part", global.commit());
  EXPECT_TRUE(b.read(list_heuristics).at(0).wrong);
}

class InDoubt : public GlobalTest,
                public testing::WithParamInterface<std::tuple<Strategy, bool>> {};

TEST_P(InDoubt, ABranchKeepsItsLocksThroughRestartsUntilACoordinatorRuns) {
  const auto [strategy, decided] = GetParam();
  const std::string token = leave_in_doubt(open("b", strategy), decided);
  for (const int round : {1, 2}) {
    const Region b = reopen("b");
    EXPECT_EQ(in_doubt(b), 1U);
    EXPECT_EQ(counter(b), 0);
    EXPECT_ERROR(timeout, "", b.atomically({.timeout = 20ms}, adding(10)));
    b.atomically(adding(1, "other"));
    EXPECT_EQ(counter(b, "other"), round);
  }
  const Region b = reopen("b");
  start_coordinator();
  b.atomically(adding(10));
  EXPECT_EQ(counter(b), decided ? 11 : 10);
  EXPECT_EQ(connect().outcome(token), decided ? Outcome::committed : Outcome::aborted);
  await([&] { return unacknowledged() == 0; });
}

INSTANTIATE_TEST_SUITE_P(GlobalRecovery, InDoubt,
                         testing::Combine(testing::Values(Strategy::wal, Strategy::intention_list,
                                                          Strategy::shadow_paging),
                                          testing::Bool()));

TEST_F(GlobalRecovery, ABranchLearnsACommitFromAnotherRegionWhileTheCoordinatorIsDead) {
  const Region a = open("a");
  const Region b = open("b");
  leave_in_doubt(b, true, &a);
  await([&] { return counter(b) == 1; });

  // The coordinator never heard, and asks again when the region is next used.
  start_coordinator();
  EXPECT_EQ(unacknowledged(), 1U);
  const Coordinator coordinator = connect();
  coordinator.atomically([&](GlobalTransaction& global) { global.run(b, adding(1)); });
  await([&] { return unacknowledged() == 0; });
}

TEST_F(GlobalRecovery, AClosedRegionIsAskedToo) {
  {
    const Region a = open("a");
    leave_in_doubt(open("b"), true, &a);
  }
  const Region b = reopen("b");
  await([&] { return counter(b) == 1; });
}

TEST_F(GlobalRecovery, AnotherRegionWithNoRecordMeansNothing) {
  const Region a = open("a");
  const Region b = open("b");
  leave_in_doubt(b, false, &a);
  resolve_branches(a);
  resolve_branches(b);
  EXPECT_EQ(in_doubt(a) + in_doubt(b), 2U);
}

TEST_F(GlobalRecovery, AFreshLogNeverPresumesAbortForAnothersTransaction) {
  const Region b = open("b");
  leave_in_doubt(b, true);
  std::filesystem::rename(directory, scratch / "saved");
  start_coordinator();
  resolve_branches(b);
  EXPECT_EQ(in_doubt(b), 1U);
  kill_coordinator();
  std::filesystem::rename(scratch / "saved" / "decisions", directory / "decisions");
  start_coordinator();
  await([&] { return counter(b) == 1; });
}

TEST_F(GlobalRecovery, ACopyOfARegionDoesNotAcknowledgeForTheOriginal) {
  leave_in_doubt(open("b"), true);
  std::filesystem::copy(scratch / "b", scratch / "copy");
  start_coordinator();
  const Region copy = reopen("copy");
  await([&] { return counter(copy) == 1; });
  RawClient{directory}.call(request::Inquire{});
  EXPECT_EQ(unacknowledged(), 1U);
}

TEST_F(GlobalRecovery, AMovedRegionAcknowledgesAndItsCopiesDoNot) {
  leave_in_doubt(open("b"), true);
  reopen("b").backup(scratch / "backup");
  std::filesystem::copy(scratch / "b", scratch / "copy");
  std::filesystem::rename(scratch / "b", scratch / "moved");
  std::filesystem::rename(scratch / "copy", scratch / "b");
  start_coordinator();
  for (const char* name : {"backup", "b"}) {
    const Region copy = reopen(name);
    await([&] { return counter(copy) == 1; });
  }
  RawClient{directory}.call(request::Inquire{});
  EXPECT_EQ(unacknowledged(), 1U);
  const Region moved = reopen("moved");
  await([&] { return counter(moved) == 1 && unacknowledged() == 0; });
}

TEST_F(GlobalRecovery, ACommitThatCannotLearnItsOutcomeSaysSo) {
  const Region a = open("a");
  const Coordinator coordinator = connect(50ms);
  GlobalTransaction global = coordinator.begin();
  global.run(a, adding(1));
  Puppet service{directory, global.token(), open("b"), 1};
  auto committing = commit_meanwhile(global);
  await([&] { return in_doubt(a) == 1; });
  kill_coordinator();
  EXPECT_EQ(committing.get().value().code(), Errc::outcome_unknown);
  start_coordinator();
  await([&] { return in_doubt(a) == 0; });
  EXPECT_EQ(counter(a), 0);
  EXPECT_EQ(connect().outcome(global.token()), Outcome::aborted);
}

TEST_F(GlobalRecovery, ACommitWaitsForARestartedCoordinator) {
  const Region a = open("a");
  GlobalTransaction global = connect().begin();
  global.run(a, adding(1));
  Puppet service{directory, global.token(), open("b"), 1};
  auto committing = commit_meanwhile(global);
  await([&] { return in_doubt(a) == 1; });
  kill_coordinator();
  start_coordinator();
  EXPECT_EQ(committing.get().value().code(), Errc::aborted);
}

TEST_F(GlobalRecovery, AStoppedCoordinatorHoldsNoLocksPastTheTimeLimit) {
  const Region a = open("a");
  GlobalTransaction global = connect().begin({1s});
  global.run(a, adding(1));
  ASSERT_TRUE(coordinator_process->stop());
  a.atomically(adding(10));
  coordinator_process->resume();
  EXPECT_ERROR(timeout, "", global.commit());
  EXPECT_EQ(counter(a), 10);
}

TEST_F(GlobalRecovery, AOnePhaseOutcomeOutlivesItsParticipantAndTheCoordinator) {
  for (const bool commits : {true, false}) {
    GlobalTransaction global = connect().begin();
    std::optional<Puppet> service{std::in_place, directory, global.token(), open("b"), 1};
    auto committing = commit_meanwhile(global);
    commits ? service->commit_alone() : service->await_prepare();
    service.reset();
    const std::optional<Error> error = committing.get();
    EXPECT_EQ(error ? std::optional{error->code()} : std::nullopt,
              commits ? std::nullopt : std::optional{Errc::aborted});
    kill_coordinator();
    start_coordinator();
    EXPECT_EQ(connect().outcome(global.token()), commits ? Outcome::committed : Outcome::aborted);
    EXPECT_EQ(counter(reopen("b")), 1);
  }
}

TEST_F(GlobalRecovery, AOnePhaseCommitCannotFollowTheAnswerAborted) {
  const Region b = open("b");
  GlobalTransaction global = connect().begin();
  Puppet slow{directory, global.token(), b, 1};
  auto committing = commit_meanwhile(global);
  slow.await_prepare();
  kill_coordinator();
  start_coordinator();
  EXPECT_EQ(committing.get().value().code(), Errc::aborted);
  EXPECT_ERROR(aborted, "given up for lost", slow.commit_alone());
  EXPECT_EQ(counter(b), 0);
}

TEST_F(GlobalRecovery, ARegionsMemoryOfOutcomesIsBoundedAndNeverGuesses) {
  const Region a = open("a");
  const auto claim = [&](Sequence sequence, Decision decision, std::chrono::minutes time) {
    return a.atomically({.durability = Durability::deferred}, [&](Transaction& tx) {
      return claim_outcome(tx, {LogIdentity{1}, sequence}, decision,
                           std::chrono::system_clock::time_point{time});
    });
  };
  claim(5, Decision::commit, 0min);
  claim(OutcomePage::capacity, Decision::commit, 59min);
  EXPECT_EQ(claim(5, Decision::abort, 59min), Outcome::committed);
  const std::uint64_t objects = a.stats().objects;
  for (Sequence page = 2; page < 200; ++page) {
    claim(page * OutcomePage::capacity, Decision::commit, 30min * static_cast<long>(page + 2));
  }
  EXPECT_LT(a.stats().objects, objects + 10);
  EXPECT_EQ(claim(5, Decision::abort, 10'000min), Outcome::forgotten);
}

}  // namespace
}  // namespace shmtx::test
