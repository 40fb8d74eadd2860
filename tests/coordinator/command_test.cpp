#include <nlohmann/json.hpp>

#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

using testing::HasSubstr;

class GlobalCommands : public GlobalTest {
 protected:
  nlohmann::json report(int status = 0) const {
    const CommandResult result = shmtx({"in-doubt", stock, "--json"});
    EXPECT_EQ(result.status, status) << result.output;
    return nlohmann::json::parse(result.output);
  }

  std::string strand(bool decided) {
    return to_text(two_phase::parse_token(leave_in_doubt(open("stock"), decided)).value().id);
  }

  std::string stock = scratch / "stock";
};

TEST_F(GlobalCommands, InDoubtListsBranchesWithTheirAgeAndWhatTheyBlock) {
  open("stock");
  EXPECT_EQ(report()["branches"].size(), 0U);
  const std::string id = strand(true);
  const nlohmann::json branch = report()["branches"].at(0);
  EXPECT_EQ(branch["id"], id);
  EXPECT_EQ(branch["coordinator"], directory.string());
  EXPECT_GE(branch["age_seconds"], 0);
  ASSERT_EQ(branch["writes"].size(), 1U);
  EXPECT_EQ(branch["writes"][0]["name"], "counter");
  const CommandResult text = shmtx({"in-doubt", stock});
  EXPECT_THAT(text.output, HasSubstr(id));
  EXPECT_THAT(text.output, HasSubstr("'counter'"));
}

TEST_F(GlobalCommands, ARightHeuristicDecisionIsDropped) {
  const std::string id = strand(true);
  EXPECT_EQ(shmtx({"resolve", stock, id, "--commit"}).status, 0);
  EXPECT_EQ(counter(reopen("stock")), 1);
  EXPECT_EQ(report()["heuristics"].at(0)["wrong"], false);
  start_coordinator();
  await([&] { return report()["heuristics"].empty() && unacknowledged() == 0; });
}

TEST_F(GlobalCommands, AWrongHeuristicDecisionIsReported) {
  for (const bool decided : {false, true}) {
    const std::string id = strand(decided);
    EXPECT_EQ(shmtx({"resolve", stock, id, decided ? "--abort" : "--commit"}).status, 0);
    start_coordinator();
    await([&] { return reopen("stock"), coordinator_said("against the outcome of " + id); });
    EXPECT_EQ(counter(reopen("stock")), 1);
    EXPECT_EQ(report(1)["heuristics"].at(0)["wrong"], true);
    EXPECT_THAT(shmtx({"in-doubt", stock}).output, HasSubstr("WRONG"));
    EXPECT_EQ(shmtx({"resolve", stock, id, "--forget"}).status, 0);
    EXPECT_TRUE(report()["heuristics"].empty());
  }
}

TEST_F(GlobalCommands, AHeuristicDecisionIsNotPassedToOtherRegions) {
  const Region other_region = open("another");
  const std::string token = leave_in_doubt(open("stock"), false, &other_region);
  EXPECT_EQ(shmtx({"resolve", stock, token, "--commit"}).status, 0);
  const Region resolved = reopen("stock");
  EXPECT_EQ(counter(resolved), 1);
  EXPECT_EQ(in_doubt(reopen("another")), 1U);
}

TEST_F(GlobalCommands, WrongCallsChangeNothing) {
  const std::string id = strand(false);
  EXPECT_EQ(shmtx({"resolve", stock, id}).status, 2);
  EXPECT_EQ(shmtx({"resolve", stock, id, "--commit", "--abort"}).status, 2);
  const CommandResult unknown = shmtx({"resolve", stock, "nope\x1b", "--commit"});
  EXPECT_EQ(unknown.status, 1);
  EXPECT_THAT(unknown.output, HasSubstr("'nope\\x1b'"));
  EXPECT_EQ(report()["branches"].size(), 1U);
  EXPECT_EQ(shmtx({"in-doubt", scratch / "typo"}).status, 1);
  EXPECT_EQ(shmtx({"resolve", scratch / "typo", id, "--abort"}).status, 1);
  EXPECT_FALSE(exists(scratch / "typo"));
  EXPECT_EQ(shmtx({"coordinator", scratch / "new", "--group", "no such group"}).status, 2);
  EXPECT_EQ(shmtx({"coordinator", stock}).status, 1);
}

}  // namespace
}  // namespace shmtx::test
