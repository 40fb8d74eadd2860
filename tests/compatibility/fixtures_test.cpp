// Files of each released format, which every later release must open. Never change or remove an
// archive.
//
// Each has a region for each strategy and their coordinator's log, as a crash left them: some
// commits are still in the logs, and one global transaction is prepared everywhere, decided, and
// applied nowhere. One more region has an intention list that is forced and not applied.
#include <sched.h>

#include <map>

#include "coordinator/protocol/transaction_names.hpp"
#include "coordinator/server/decision_log.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

/// The files name each other by absolute path. Tests mount a private file system here.
const std::filesystem::path fixture_home = "/mnt";

struct alignas(64) Part {
  static constexpr std::string_view type_name = "part";
  Ref<double> weight;
  Ref<double> destroyed;
};

using Labels = Map<std::string, std::string>;

std::string long_key(int number) { return std::string(100, 'k') + std::to_string(number); }

void fill_first(Transaction& tx) {
  Part& part = tx.write(tx.root<Part>("part"));
  part = {tx.create(2.5), tx.create(0.0)};
  tx.write(tx.root<Blob<40'000>>("large")).back() = 9;
  for (int i = -200; i < 200; ++i) {
    Map<int, std::uint16_t>::root(tx, "numbers").put(tx, i, static_cast<std::uint16_t>(i * i));
    Vector<Number>::root(tx, "vector").push_back(tx, i);
    if (i % 4 == 0)
      Labels::root(tx, "labels").put(tx, long_key(i), std::string(i == 0 ? 0 : 3, 'v'));
  }
  for (const char* text : {"first", "", "third"})
    Queue<std::string>::root(tx, "queue").push(tx, text);
  Vector<std::string>::root(tx, "texts").push_back(tx, "text");
  at(tx, "changed by the branch") = at(tx, "destroyed by the branch") = 1;
}

struct Member {
  std::string name;
  std::vector<int> scores;
};
SHMTX_RECORD(Member, name, scores);

/// From format 2 on.
using Members = Map<std::tuple<int, std::string>, Member>;

void fill_second(Transaction& tx) {
  Members::root(tx, "members").put(tx, {-7, "ada"}, {"Ada", {1, -300}});
  tx.destroy(tx.read(tx.root<Part>("part")).destroyed);
  Queue<std::string>::root(tx, "queue").pop(tx);
}

void fill_in_branch(Transaction& tx) {
  at(tx, "changed by the branch") = at(tx, "created by the branch") = 2;
  tx.destroy(tx.root<Number>("destroyed by the branch"));
}

void require_contents(const Region& region, bool branch_applied, bool is_reloaded = false) {
  region.read([&](const View& view) {
    const Part& part = view.read(view.find<Part>("part").value());
    require(view.read(part.weight) == 2.5, "a Ref leads to its object");
    require(fails_with(Errc::invalid_ref, "", [&] { view.read(part.destroyed); }),
            "a stale Ref is stale");
    require(view.read(view.find<Blob<40'000>>("large").value()).back() == 9,
            "a large object is whole");
    int next = -200;
    for (const auto& [key, square] :
         Map<int, std::uint16_t>::find(view, "numbers").value().all(view)) {
      const Number element = Vector<Number>::find(view, "vector")
                                 .value()
                                 .get(view, static_cast<std::size_t>(Number{next} + 200));
      require(key == next++ && square == key * key && element == key,
              "the map and the vector are in order");
    }
    const Labels labels = Labels::find(view, "labels").value();
    require(next == 200 && labels.size(view) == 100, "the maps are complete");
    require(labels.get(view, long_key(0)) == "" && labels.get(view, long_key(196)) == "vvv",
            "strings are kept");
    require(Vector<std::string>::find(view, "texts").value().get(view, 0) == "text",
            "also in a vector");
    require(get(view, "changed by the branch") == (branch_applied ? 2 : 1) &&
                get(view, "created by the branch") == (branch_applied ? 2 : 0) &&
                get(view, "destroyed by the branch") == (branch_applied ? 0 : 1),
            "the branch is all there or not at all");
  });
  require(region.stats().branches_in_doubt.size() == (branch_applied || is_reloaded ? 0 : 1),
          "it is in doubt until then");
  region.atomically([](Transaction& tx) {
    const auto queue = Queue<std::string>::root(tx, "queue");
    require(queue.pop(tx).empty() && queue.pop(tx) == "third" && !queue.try_pop(tx),
            "the queue is in order");
  });
  require(audit(region).empty(), "the memory is sound");
}

void run_tar(std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), "tar");
  require(Process::spawn(arguments).wait() == 0, "tar succeeds");
}

void enter_fixture_home() {
  require(enter_namespaces(CLONE_NEWNS), "a namespace can be made");
  mount_small_disk(fixture_home, 64 << 20);
}

Process start_fixture_coordinator() {
  return Process::spawn({SHMTX_COMMAND, "coordinator", fixture_home / "coordinator"}, "/dev/null");
}

Coordinator await_fixture_coordinator() {
  std::optional<Coordinator> coordinator;
  await([&] {
    return !error_of([&] { coordinator = Coordinator::connect(fixture_home / "coordinator"); });
  });
  return *coordinator;
}

class Fixtures : public OneRegion, public testing::WithParamInterface<int> {
 protected:
  static std::string archive() {
    return fmt::format("{}/format-{}.tar.gz", SHMTX_FIXTURES, GetParam());
  }
};

INSTANTIATE_TEST_SUITE_P(, Fixtures, testing::Range(1, int{detail::format_version} + 1),
                         testing::PrintToStringParamName());

TEST_P(Fixtures, OpenWholeWithTheirBranchesInDoubt) {
  for (const Strategy strategy : detail::every_strategy) {
    const std::string name{detail::name_of(strategy)};
    run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), name});
    const Region region = Region::open(scratch / name, options);
    EXPECT_EQ(region.stats().strategy, strategy);
    EXPECT_NO_THROW(require_contents(region, false)) << name;
  }
}

TEST_P(Fixtures, TakeTheCurrentFormatOnlyWhenOpenedForWriting) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "wal"});
  const auto versions = [&] {
    const std::string image = read_file(scratch / "wal" / detail::image_name);
    const auto* bytes = reinterpret_cast<const std::byte*>(image.data());
    return std::array{detail::load<detail::Root>(bytes).version,
                      detail::load<detail::Root>(bytes + detail::page_bytes).version};
  };
  RegionOptions read_only = options;
  read_only.read_only = true;
  Region::open(scratch / "wal", read_only).read([](const View& view) {
    EXPECT_EQ(Labels::find(view, "labels").value().get(view, long_key(196)), "vvv");
  });
  EXPECT_THAT(versions(), testing::Each(static_cast<std::uint32_t>(GetParam())));
  const Region region = Region::open(scratch / "wal", options);
  EXPECT_THAT(versions(), testing::Each(detail::format_version));
}

TEST_P(Fixtures, HaveMapsThatTakeInsertsAndErasesAnywhere) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "wal"});
  const auto change = [](Transaction& tx, auto map, auto key_of) {
    const auto all = map.all(tx);
    std::map model(all.begin(), all.end());
    for (int step = 0; step < 3000; ++step) {
      const auto key = key_of(step * 7919 % 601 - 300);
      if (step < 1200 ? step % 3 == 2 : step % 8 != 0) {
        ASSERT_EQ(map.erase(tx, key), model.erase(key) == 1);
      } else {
        map.put(tx, key, model[key]);
      }
      if (step % 100 != 0) continue;
      ASSERT_EQ(decltype(model)(all.begin(), all.end()), model);
      for (const auto& [known, value] : model) ASSERT_EQ(map.get(tx, known), value);
    }
  };
  Region::open(scratch / "wal", options).atomically([&](Transaction& tx) {
    change(tx, Labels::root(tx, "labels"), long_key);
    change(tx, Map<int, std::uint16_t>::root(tx, "numbers"), [](int key) { return key; });
  });
}

TEST_P(Fixtures, HaveTheirRecordsAndCompositeKeys) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "wal"});
  Region::open(scratch / "wal", options).read([](const View& view) {
    const std::optional<Members> members = Members::find(view, "members");
    ASSERT_EQ(members.has_value(), GetParam() >= 2);
    if (!members) return;
    const Member member = members->get(view, {-7, "ada"}).value();
    EXPECT_EQ(member.name, "Ada");
    EXPECT_THAT(member.scores, ElementsAre(1, -300));
  });
}

TEST_P(Fixtures, ComeThroughADumpAndALoadWithoutTheirBranches) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "automatic"});
  EXPECT_EQ(Process::spawn({"sh", "-c", R"("$0" dump "$1" | "$0" load "$2")", SHMTX_COMMAND,
                            scratch / "automatic", path()},
                           scratch / "output")
                .wait(),
            0);
  EXPECT_THAT(read_file(scratch / "output"), testing::HasSubstr("branches in doubt"));
  EXPECT_NO_THROW(require_contents(open(), false, true));
}

TEST_P(Fixtures, HaveTheirIntentionListApplied) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "pending_list"});
  EXPECT_EQ(get(Region::open(scratch / "pending_list", options), "x"), 2);
}

TEST_P(Fixtures, HaveTheirDecisionInTheCoordinatorsLog) {
  run_tar({"--no-same-owner", "-xzf", archive(), "-C", scratch.path(), "coordinator", "token"});
  const auto id = two_phase::parse_token(read_file(scratch / "token")).value().id;
  const auto decisions =
      two_phase::read_decision_log(*detail::open_directory(scratch / "coordinator"))
          .value()
          .decisions;
  EXPECT_EQ(decisions.log, id.log);
  EXPECT_EQ(decisions.unacknowledged.at(id.sequence).size(), detail::every_strategy.size());
}

TEST_P(Fixtures, HaveTheirBranchesCommittedByTheirCoordinatorsLog) {
  if (!namespaces_available()) GTEST_SKIP() << "needs mount namespaces";
  in_processes(1, [&](int) {
    const std::string packed = read_file(archive());
    enter_fixture_home();
    write_file(fixture_home / "archive", packed);
    run_tar({"--no-same-owner", "-xzf", fixture_home / "archive", "-C", fixture_home});
    const Process coordinator = start_fixture_coordinator();
    const std::string token = read_file(fixture_home / "token");
    require(await_fixture_coordinator().outcome(token) == Outcome::committed,
            "the log has the decision");
    for (const Strategy strategy : detail::every_strategy) {
      const Region region = Region::open(fixture_home / detail::name_of(strategy), options);
      await([&] { return get(region, "created by the branch") != 0; });
      require_contents(region, true);
    }
  });
}

/// Dies at the first write that follows a region's next group.
detail::Environment dying_after_one_group(Strategy strategy, const std::atomic<bool>& armed) {
  const bool logs = strategy == Strategy::wal || strategy == Strategy::automatic;
  const auto forces_left = std::make_shared<int>(logs ? 1 : 2);
  return intercepted(
      [forces_left, &armed](const IoCall& call, const auto& proceed) {
        const bool discards_a_list = call.file == detail::intentions_name && !call.forced;
        if (armed && *forces_left == 0 && call.kind == IoCall::Kind::write && !discards_a_list)
          kill_self();
        if (armed && call.is_forcing()) --*forces_left;
        return proceed(call);
      },
      {.background_threads = false});
}

void leave_a_pending_list(const std::filesystem::path& home, const RegionOptions& options) {
  set(Region::open(home, options), "x", 1);
  const auto die_after_the_list = [](const IoCall& call, const auto& proceed) {
    const std::size_t done = proceed(call);
    if (call.forced && call.file == detail::intentions_name) kill_self();
    return done;
  };
  set(detail::open_region(home, options, intercepted(die_after_the_list)), "x", 2);
}

// Run by hand, once for each new format.
TEST_F(OneRegion, DISABLED_MakeTheFixturesOfThisFormat) {
  const std::string archive =
      fmt::format("{}/format-{}.tar.gz", SHMTX_FIXTURES, detail::format_version);
  ASSERT_FALSE(std::filesystem::exists(archive));
  in_processes(1, [&](int) {
    enter_fixture_home();
    Process coordinator = start_fixture_coordinator();
    Process initiator{[&] {
      std::atomic<bool> armed = false;
      const Coordinator client = await_fixture_coordinator();
      GlobalTransaction global = client.begin();
      for (const Strategy strategy : detail::every_strategy) {
        const std::filesystem::path home = fixture_home / detail::name_of(strategy);
        Region::open(home, scratch.options(strategy)).atomically(fill_first);
        const Region region =
            detail::open_region(home, options, dying_after_one_group(strategy, armed));
        region.atomically(fill_second);
        global.run(region, fill_in_branch);
      }
      write_file(fixture_home / "token", global.token());
      armed = true;
      global.commit();
    }};
    require(initiator.wait() == -SIGKILL, "the initiator dies in phase two");
    coordinator.kill();
    Process writer{[&] {
      leave_a_pending_list(fixture_home / "pending_list",
                           scratch.options(Strategy::intention_list));
    }};
    require(writer.wait() == -SIGKILL, "the writer dies with its list forced");
    run_tar({"-czf", archive, "-C", fixture_home, "--numeric-owner", "--exclude=shmtx.lock",
             "--warning=no-file-ignored", "automatic", "wal", "intention_list", "shadow_paging",
             "pending_list", "coordinator", "token"});
  });
}

}  // namespace
}  // namespace shmtx::test
