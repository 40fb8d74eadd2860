#include <sched.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

using testing::HasSubstr;

class Command : public OneRegion {
 protected:
  struct Result {
    int status;
    std::string output;

    nlohmann::json json() const { return nlohmann::json::parse(output); }
  };

  Process start(std::vector<std::string> arguments) const {
    std::filesystem::remove(scratch / "output");
    arguments.insert(arguments.begin(), SHMTX_COMMAND);
    return Process::spawn(arguments, scratch / "output");
  }

  Result run(const std::vector<std::string>& arguments) const {
    const int status = start(arguments).wait();
    return {status, read_file(scratch / "output")};
  }
};

TEST_F(Command, HelpsAndTellsAWrongCallFromAFailure) {
  EXPECT_THAT(run({"--help"}).output, HasSubstr("Examples:"));
  EXPECT_THAT(run({"backup", "--help"}).output, HasSubstr("shmtx backup bank bank-copy"));
  EXPECT_THAT(run({"--version"}).output, testing::MatchesRegex("shmtx [0-9.]+\n"));
  EXPECT_EQ(run({"--version"}).status, 0);
  for (const std::vector<std::string>& wrong :
       std::initializer_list<std::vector<std::string>>{{},
                                                       {"frobnicate"},
                                                       {"stat"},
                                                       {"check", "a", "b"},
                                                       {"backup", "a"},
                                                       {"convert", "a"},
                                                       {"convert", "a", "--strategy", "fast"},
                                                       {"stat", "a", "--json", "--prometheus"}}) {
    EXPECT_EQ(run(wrong).status, 2) << testing::PrintToString(wrong);
  }
}

TEST_F(Command, NeverCreatesARegionAtAMistypedPath) {
  for (const bool exists : {false, true}) {
    if (exists) std::filesystem::create_directory(path());
    for (const std::vector<std::string>& call : std::initializer_list<std::vector<std::string>>{
             {"stat", path()},
             {"check", path()},
             {"backup", path(), scratch / "copy"},
             {"salvage", path(), scratch / "copy"},
             {"convert", path(), "--strategy", "wal"}}) {
      const Result result = run(call);
      EXPECT_EQ(result.status, 1);
      EXPECT_THAT(result.output, HasSubstr("no region"));
    }
    EXPECT_TRUE(exists ? std::filesystem::is_empty(path()) : !std::filesystem::exists(path()));
  }
}

TEST_F(Command, StatShowsWhoHoldsAndWhoWaits) {
  const Region region = open();
  set(region, "x\x1b[2J\"\xff", 1);
  set(region, "y", 1);
  Transaction holder = region.begin(locking);
  at(holder, "y");
  set(region, "z", 1);
  const std::jthread waiter{[&] { set(region, "y", 2, locking); }};
  await([&] { return blocked_transactions(region) == 1; });

  const nlohmann::json json = run({"stat", path(), "--json"}).json();
  EXPECT_EQ(json["open"], true);
  EXPECT_EQ(json["strategy"], "automatic");
  EXPECT_EQ(json["commits"], 3);
  EXPECT_GT(json["commits_per_second"], 0);
  EXPECT_EQ(json["processes"], nlohmann::json::array({::getpid()}));
  EXPECT_EQ(json["oldest_snapshot"]["commits_behind"], 1);
  EXPECT_EQ(json["waits"][0]["holder"], ::getpid());
  EXPECT_EQ(json["named_objects"][0]["name"], "x\x1b[2J\"\xef\xbf\xbd");

  const std::string text = run({"stat", path()}).output;
  EXPECT_THAT(text, HasSubstr(fmt::format("process {0} waits for process {0}", ::getpid())));
  EXPECT_THAT(text, HasSubstr("'x\\x1b[2J\"\\xff': signed integer, 8 bytes"));
  EXPECT_THAT(run({"stat", path(), "--prometheus"}).output,
              HasSubstr("# TYPE shmtx_commits_total counter\nshmtx_commits_total{region=\"" +
                        path().native() + "\"} 3\n"));
  holder.abort();
}

TEST_F(Command, WatchFollowsTheRegion) {
  set(open(), "x", 1);
  Process watcher = start({"stat", path(), "--watch", "--json"});
  const auto shows = [&](const char* text) {
    await([&] {
      return std::filesystem::exists(scratch / "output") &&
             read_file(scratch / "output").find(text) != std::string::npos;
    });
  };
  shows(R"("open":false)");
  const Region region = open();
  set(region, "x", 2);
  shows(R"("commits":1,)");
  EXPECT_EQ(watcher.try_wait(), std::nullopt);
}

TEST_F(Command, CheckStatAndBackupLeaveACrashedRegionAsItIs) {
  crash_after([](const Region& region) { set(region, "x", 1); });
  const auto before = read_files(path());
  EXPECT_EQ(run({"check", path(), "--json"}).json()["ok"], true);
  EXPECT_EQ(run({"stat", path(), "--json"}).json()["objects"], 2);
  EXPECT_EQ(run({"backup", path(), scratch / "copy", "--json"}).json()["objects"], 2);
  EXPECT_EQ(run({"backup", path(), scratch / "copy"}).status, 1);
  EXPECT_TRUE(read_files(path()) == before);
  EXPECT_EQ(get(Region::open(scratch / "copy", options), "x"), 1);
}

TEST_F(Command, CheckWorksOnReadOnlyMedia) {
  if (!namespaces_available()) GTEST_SKIP() << "needs mount namespaces";
  crash_after([](const Region& region) { set(region, "x", 1); });
  in_processes(1, [&](int) {
    require(enter_namespaces(CLONE_NEWNS), "a namespace can be made");
    mount_small_disk(scratch / "medium", 4 << 20);
    std::filesystem::copy(path(), scratch / "medium" / "region");
    remount_read_only(scratch / "medium");
    require(run({"check", scratch / "medium" / "region"}).status == 0, "check passes");
  });
}

TEST_F(Command, CheckReportsDamageAndSalvageSaysWhatWasLost) {
  crash_after([](const Region& region) {
    for (Number i = 1; i <= 3; ++i) set(region, "x", i);
  });
  flip_byte(path() / "shmtx.log0", 2 * 4096 + 70);
  const Result checked = run({"check", path()});
  EXPECT_EQ(checked.status, 1);
  EXPECT_THAT(checked.output, HasSubstr("shmtx.log0' is damaged at offset 8192"));
  EXPECT_EQ(run({"check", path(), "--json"}).json()["problems"].size(), 1U);
  EXPECT_EQ(run({"salvage", path(), scratch / "saved", "--json"}).json()["lost"], "commits 3 to 4");
  EXPECT_EQ(run({"check", scratch / "saved"}).status, 0);
}

TEST_F(Command, ConvertNeedsTheRegionToItself) {
  {
    const Region region = open();
    set(region, "x", 1);
    const Result refused = run({"convert", path(), "--strategy", "intention_list"});
    EXPECT_EQ(refused.status, 1);
    EXPECT_THAT(refused.output, HasSubstr("close it everywhere"));
  }
  EXPECT_EQ(run({"convert", path(), "--strategy", "intention_list"}).status, 0);
  EXPECT_EQ(open().stats().strategy, Strategy::intention_list);
  EXPECT_EQ(get(open(), "x"), 1);
}

}  // namespace
}  // namespace shmtx::test
