// The coordinator's state machine, as transcripts of what it writes and sends.
#include <fmt/format.h>

#include <shmtx/limits.hpp>

#include "base/bytes.hpp"
#include "coordinator/protocol/coordinator_machine.hpp"
#include "support/expect.hpp"

namespace shmtx::detail::two_phase {
namespace {

using namespace std::chrono_literals;

class Protocol : public testing::Test {
 protected:
  static Enlistment branch(std::uint64_t number) {
    return {BranchId{number}, {SiteKind::region, number, "region"}};
  }

  /// What the machine has put out since the last call. "force" comes before what it guards.
  std::string effects() {
    constexpr std::array records{"reserved",  "decided", "acknowledged", "ended",
                                 "delegated", "marked",  "outcomes"};
    constexpr std::array notices{"answer", "prepare", "apply", "roll-back"};
    constexpr std::array statuses{"active",     "deciding",  "committed", "aborted",
                                  "unrecorded", "forgotten", "foreign",   "refused"};
    std::vector<std::string> words;
    for (const DecisionRecord& change : machine->output().records) {
      words.emplace_back(records.at(change.index()));
    }
    if (machine->output().force) words.emplace_back("force");
    for (const auto& [peer, message] : machine->output().messages) {
      std::string name = notices.at(message.index());
      if (const auto* answer = std::get_if<notice::Answer>(&message)) {
        name = statuses.at(raw(answer->status));
        last_answer = *answer;
      }
      const auto* prepare = std::get_if<notice::Prepare>(&message);
      if (prepare != nullptr && prepare->alone) name = "commit-alone";
      words.push_back(fmt::format("{}>{}", name, raw(peer)));
    }
    machine->output().clear();
    return fmt::format("{}", fmt::join(words, " "));
  }

  std::string from(std::uint64_t peer, const Request& message) {
    machine->receive(PeerId{peer}, message);
    return effects();
  }

  /// With branch n joined by peer n, for each n given.
  void begin(const std::vector<std::uint64_t>& joiners) {
    from(1, request::Begin{{}, 30'000});
    id = last_answer.id;
    for (const std::uint64_t n : joiners) {
      from(n, request::Enter{{}, id, branch(n), 1});
      from(n, request::Leave{{}, id, BranchId{n}, 1});
    }
  }

  std::string commit() { return from(1, request::Commit{{}, id, {}}); }
  std::string inquire() { return from(9, request::Inquire{{}, id}); }
  std::string vote(std::uint64_t n, Ballot ballot) {
    return from(n, request::Vote{id, BranchId{n}, ballot, {}});
  }
  std::string acknowledge(std::uint64_t n) {
    return from(n, request::Acknowledge{id, branch(n).site, false});
  }
  std::string lose(std::uint64_t peer) {
    machine->disconnect(PeerId{peer});
    return effects();
  }

  std::string wait(Milliseconds span) {
    machine->set_clock(uptime += span);
    machine->tick();
    return effects();
  }

  void wait_minutes(int count) {
    for (int i = 0; i < count; ++i) wait(1min);
  }

  void restart() {
    DecisionState decisions{.log = machine->decisions().log};
    for (const DecisionRecord& change : machine->decisions().snapshot()) decisions.apply(change);
    machine.emplace(decisions, CoordinatorSettings{});
    uptime = {};
  }

  std::optional<CoordinatorMachine> machine{std::in_place, DecisionState{.log = LogIdentity{7}},
                                            CoordinatorSettings{}};
  Milliseconds uptime{};
  TransactionId id;
  notice::Answer last_answer;
};

TEST_F(Protocol, ACommitForcesOnceAndIsForgottenWhenAcknowledged) {
  begin({2, 3});
  EXPECT_EQ(commit(), "prepare>2 prepare>3");
  EXPECT_EQ(vote(2, Ballot::prepared), "");
  EXPECT_EQ(inquire(), "deciding>9");
  EXPECT_EQ(vote(3, Ballot::prepared), "decided force apply>2 apply>3");
  EXPECT_EQ(acknowledge(2), "acknowledged");
  EXPECT_EQ(acknowledge(3), "acknowledged committed>1");
  EXPECT_EQ(machine->open_transactions(), 0U);
  EXPECT_TRUE(machine->decisions().unacknowledged.empty());
}

TEST_F(Protocol, AReadOnlyBranchSkipsPhaseTwo) {
  begin({2, 3});
  commit();
  EXPECT_EQ(vote(2, Ballot::read_only), "");
  EXPECT_EQ(vote(3, Ballot::prepared), "decided force apply>3");
  EXPECT_EQ(acknowledge(3), "acknowledged committed>1");
}

TEST_F(Protocol, AReadOnlyTransactionForcesNothing) {
  begin({2, 3});
  commit();
  EXPECT_EQ(vote(2, Ballot::read_only), "");
  EXPECT_EQ(vote(3, Ballot::read_only), "ended committed>1");
}

TEST_F(Protocol, ALoneBranchCommitsInOnePhase) {
  begin({2});
  EXPECT_EQ(commit(), "delegated force commit-alone>2");
  EXPECT_EQ(vote(2, Ballot::committed), "ended committed>1");
  begin({2});
  EXPECT_EQ(commit(), "commit-alone>2");
  EXPECT_EQ(vote(2, Ballot::committed), "ended committed>1");
}

TEST_F(Protocol, AnAbortIsNeitherForcedNorAcknowledged) {
  begin({2, 3});
  commit();
  vote(2, Ballot::prepared);
  EXPECT_EQ(vote(3, Ballot::refused), "ended roll-back>2 roll-back>3 aborted>1");
  EXPECT_EQ(machine->open_transactions(), 0U);
}

TEST_F(Protocol, ACommitDuringARunAborts) {
  begin({2, 3});
  from(2, request::Enter{{}, id, branch(2), 2});
  EXPECT_EQ(commit(), "ended roll-back>2 roll-back>3 aborted>1");
  EXPECT_THAT(last_answer.cause.text, testing::HasSubstr("during a run"));
}

TEST_F(Protocol, AMissingVoteTimesOut) {
  begin({2, 3});
  commit();
  vote(2, Ballot::prepared);
  EXPECT_EQ(wait(29s), "");
  EXPECT_EQ(wait(1s), "ended roll-back>2 roll-back>3 aborted>1");
  EXPECT_EQ(last_answer.cause.code, Errc::timeout);
}

TEST_F(Protocol, ADeathAbortsOnlyBeforeTheVote) {
  begin({2, 3});
  EXPECT_EQ(lose(2), "ended roll-back>1 roll-back>3");
  begin({2, 3});
  commit();
  vote(2, Ballot::prepared);
  EXPECT_EQ(lose(2), "");
  EXPECT_EQ(vote(3, Ballot::prepared), "decided force apply>3");
  EXPECT_EQ(acknowledge(3), "acknowledged committed>1");
  EXPECT_EQ(last_answer.sites, std::vector{branch(2).site});
}

TEST_F(Protocol, ASilentLoneBranchIsNeverPresumedAborted) {
  begin({2});
  commit();
  EXPECT_EQ(from(1, request::Abort{RequestId{1}, id, {}}), "deciding>1");
  EXPECT_EQ(lose(2), "unrecorded>1");
  restart();
  EXPECT_EQ(inquire(), "unrecorded>9");
  EXPECT_EQ(last_answer.sites, std::vector{branch(2).site});
}

TEST_F(Protocol, ASuccessorPresumesAbortForItsOwnLogOnly) {
  begin({2, 3});
  commit();
  restart();
  EXPECT_EQ(inquire(), "aborted>9");
  const TransactionId earlier = id;
  begin({});
  EXPECT_GT(id.sequence, earlier.sequence);
  id.log = LogIdentity{8};
  EXPECT_EQ(inquire(), "foreign>9");
}

TEST_F(Protocol, AnOutcomeIsKeptTenMinutesPastTheLongestTransactionAndThenForgotten) {
  begin({});
  commit();
  wait_minutes(10);
  restart();
  wait_minutes(9);
  EXPECT_EQ(inquire(), "committed>9");
  static_assert(CoordinatorSettings{}.retention >= limits::global_timeout + 10min);
  wait_minutes(3);
  EXPECT_EQ(inquire(), "forgotten>9");
  restart();
  EXPECT_EQ(inquire(), "forgotten>9");
  wait_minutes(22);
  EXPECT_TRUE(machine->decisions().outcomes.empty());
  EXPECT_EQ(wait(1h), "");
}

TEST_F(Protocol, AnUnacknowledgedCommitIsNeverForgotten) {
  begin({2, 3});
  commit();
  vote(2, Ballot::prepared);
  vote(3, Ballot::prepared);
  acknowledge(3);
  restart();
  wait_minutes(60);
  EXPECT_EQ(inquire(), "committed>9");
  EXPECT_EQ(last_answer.sites, std::vector{branch(2).site});
}

TEST_F(Protocol, LimitsAreRefusedAtOnce) {
  machine.emplace(DecisionState{}, CoordinatorSettings{.transactions_per_peer = 1});
  begin({});
  EXPECT_EQ(from(1, request::Begin{{}, 1}), "refused>1");
  EXPECT_EQ(last_answer.cause.code, Errc::limit_exceeded);
  for (std::uint64_t n = 1; n <= limits::global_branches; ++n) {
    ASSERT_EQ(from(2, request::Enter{{}, id, branch(n), 1}), "active>2");
  }
  EXPECT_THAT(from(2, request::Enter{{}, id, branch(999), 1}), testing::EndsWith("aborted>2"));
  EXPECT_EQ(from(1, request::Begin{{}, 1}), "active>1");
}

}  // namespace
}  // namespace shmtx::detail::two_phase
