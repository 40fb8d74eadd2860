#include <sched.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <set>
#include <sstream>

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
                        canonical(path()).native() + "\"} 3\n"));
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

TEST_F(Command, SalvagePointsToPartialWhichListsWhatIsLost) {
  const std::string name = "map\x1b[2J";
  open().atomically([&](Transaction& tx) {
    at(tx, "x") = 1;
    const auto map = Map<std::string, std::string>::root(tx, name);
    map.put(tx, "kept", "short");
    map.put(tx, "key\n", std::string(3000, 'v'));
  });
  const std::size_t offset = read_file(path() / "shmtx.image").find("vvvvvvvv");
  for (const std::size_t at : {offset, offset + 1}) flip_byte(path() / "shmtx.image", at);
  const auto before = read_files(path());

  const Result refused = run({"salvage", path(), scratch / "saved"});
  EXPECT_EQ(refused.status, 1);
  EXPECT_THAT(refused.output, HasSubstr("shmtx salvage --partial"));

  const Result text = run({"salvage", path(), scratch / "saved", "--partial"});
  EXPECT_EQ(text.status, 0);
  EXPECT_THAT(text.output, HasSubstr("lost: 'map\\x1b[2J': 1 key at 'key\\x0a'\n"));
  EXPECT_THAT(text.output, HasSubstr("not a consistent state"));
  EXPECT_EQ(run({"check", scratch / "saved"}).status, 0);
  EXPECT_EQ(get(Region::open(scratch / "saved", options), "x"), 1);

  const nlohmann::json json = run({"salvage", path(), scratch / "2", "--partial", "--json"}).json();
  EXPECT_EQ(json["consistent"], false);
  EXPECT_THAT(json["lost"].get<std::string>(), HasSubstr("not a consistent state"));
  ASSERT_EQ(json["losses"].size(), 1U);
  EXPECT_EQ(json["losses"][0]["kind"], "keys");
  EXPECT_EQ(json["losses"][0]["name"], name);
  EXPECT_EQ(json["losses"][0]["from"], "key\n");
  EXPECT_EQ(json["losses"][0]["count"], 1);
  EXPECT_TRUE(read_files(path()) == before);

  const nlohmann::json whole =
      run({"salvage", scratch / "saved", scratch / "3", "--partial", "--json"}).json();
  EXPECT_EQ(whole["consistent"], true);
  EXPECT_EQ(whole["lost"], nullptr);
}

TEST_F(Command, BackupAndConvertPassOnWhatRecoveryDropped) {
  crash_after([](const Region& region) { set(region, "x", 1); });
  flip_byte(path() / "shmtx.log0", 4096 + 70);
  EXPECT_THAT(run({"backup", path(), scratch / "copy"}).output, HasSubstr("commits 2 to 2"));
  EXPECT_THAT(run({"convert", path(), "--strategy", "wal"}).output, HasSubstr("commits 2 to 2"));
  EXPECT_EQ(detail::LockFile(path(), {}, detail::IfMissing::fail).recorded().value().directory,
            scratch.memory_dir())
      << "convert loads the region where it was last";
}

TEST_F(Command, GivesTheFieldsAndMetricsThatTheReferenceLists) {
  const std::string reference = read_file(SHMTX_REFERENCE);
  // The quoted words of a row, but for those in brackets, which belong to inner objects.
  const auto listed = [&](const std::string& row) {
    std::set<std::string> names;
    const std::size_t start = reference.find("\n| " + row + " | `") + row.size() + 5;
    int depth = 0;
    for (std::size_t at = start; reference.at(at) != '\n'; ++at) {
      depth += reference[at] == '(' ? 1 : reference[at] == ')' ? -1 : 0;
      if (reference[at] != '`') continue;
      const std::size_t from = at + 1;
      at = reference.find('`', from);
      if (depth == 0) names.insert(reference.substr(from, at - from));
    }
    return names;
  };
  const auto expect_fields = [&](std::vector<std::string> call) {
    call.emplace_back("--json");
    const nlohmann::json report = run(call).json();
    std::set<std::string> fields;
    for (const auto& item : report.items()) fields.insert(item.key());
    std::set<std::string> expected = listed("`" + call[0] + "`");
    if (call[0] == "stat") expected.merge(listed("Counters"));
    EXPECT_EQ(fields, expected) << call[0];
  };
  set(open(), "x", 1);
  for (const char* command : {"stat", "check", "in-doubt", "ls"}) expect_fields({command, path()});
  for (const char* command : {"backup", "salvage"})
    expect_fields({command, path(), scratch / command});
  expect_fields({"convert", path(), "--strategy", "wal"});
  write_file(scratch / "input", R"({"id":1})");
  expect_fields({"load", path(), scratch / "input", "--name", "loaded", "--key", "id"});

  const Region region = open();
  std::set<std::string> expected;
  for (const std::string& gauge : listed("Gauges")) expected.insert("shmtx_" + gauge);
  for (const std::string& counter : listed("Counters"))
    expected.insert("shmtx_" + counter + "_total");
  std::set<std::string> metrics;
  std::istringstream lines{run({"stat", path(), "--prometheus"}).output};
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with('#')) metrics.insert(line.substr(0, line.find('{')));
  }
  EXPECT_EQ(metrics, expected);
}

TEST_F(Command, TakesStrategiesAsPeopleSpellThemAndJsonInEitherPlace) {
  set(open(), "x", 1);
  for (const auto& [typed, meant] :
       std::map<std::string, std::string>{{"WAL", "wal"},
                                          {"shadow-paging", "shadow_paging"},
                                          {"Intention List", "intention_list"}}) {
    EXPECT_EQ(run({"--json", "convert", path(), "--strategy", typed}).json()["strategy"], meant);
    EXPECT_EQ(run({"--json", "stat", path()}).json()["strategy"], meant);
  }
  EXPECT_EQ(run({"--json", "stat", path(), "--prometheus"}).status, 2);
}

TEST_F(Command, WithJsonAFailureIsJson) {
  const Result missing = run({"--json", "stat", scratch / "no\x1b\"where"});
  EXPECT_EQ(missing.status, 1);
  EXPECT_EQ(missing.json()["code"], "unavailable");
  EXPECT_THAT(missing.json()["error"].get<std::string>(), HasSubstr("no region"));
  const Result wrong = run({"convert", path(), "--json"});
  EXPECT_EQ(wrong.status, 2);
  EXPECT_EQ(wrong.json()["code"], "usage");

  const std::string apart = "\"$0\" check \"$1\" --json >\"$1.out\" 2>\"$1.err\"";
  EXPECT_EQ(Process::spawn({"sh", "-c", apart, SHMTX_COMMAND, path()}).wait(), 1);
  EXPECT_EQ(nlohmann::json::parse(read_file(path() += ".out"))["ok"], false);
  EXPECT_THAT(read_file(path() += ".err"), HasSubstr("shmtx: there is no region"));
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
