#include <unistd.h>

#include <csignal>

#include "base/codec.hpp"
#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

using namespace detail;
using namespace detail::two_phase;
using namespace std::chrono_literals;
using std::filesystem::perms;

using CoordinatorProcess = GlobalTest;

perms permissions_of(const std::filesystem::path& path) {
  return std::filesystem::status(path).permissions();
}

TEST_F(CoordinatorProcess, IsOpenToItsOwnerOnly) {
  EXPECT_EQ(permissions_of(directory), perms{0700});
  EXPECT_EQ(permissions_of(directory / "socket"), perms{0600});
  EXPECT_EQ(permissions_of(directory / "decisions"), perms{0600});
}

TEST_F(CoordinatorProcess, IsOpenToAChosenGroup) {
  const std::filesystem::path& shared = directory;
  kill_coordinator();
  const Process process =
      Process::spawn({SHMTX_COMMAND, "coordinator", shared, "--group", std::to_string(::getgid())},
                     scratch / "shared.txt");
  Coordinator::connect(shared, {long_enough});
  EXPECT_EQ(permissions_of(shared), perms{0770});
  EXPECT_EQ(permissions_of(shared / "socket"), perms{0660});
}

TEST_F(CoordinatorProcess, StopsCleanlyOnSigterm) {
  const Region region = open("a");
  const Coordinator coordinator = connect(0ms);
  GlobalTransaction unfinished = coordinator.begin();
  unfinished.run(region, adding(1));
  coordinator_process->signal(SIGTERM);
  EXPECT_EQ(coordinator_process->wait(), 0);
  EXPECT_TRUE(coordinator_said("stopped"));
  EXPECT_FALSE(exists(directory / "socket"));
  EXPECT_ERROR(aborted, "went away", unfinished.commit());
  EXPECT_ERROR(unavailable, "coordinator", (void)coordinator.begin());
  EXPECT_EQ(counter(region), 0);
}

TEST_F(CoordinatorProcess, AStandbyTakesOverAndClientsFollow) {
  Process standby = spawn_coordinator();
  await([&] { return coordinator_said("standby"); });
  const Region a = open("a");
  const Region b = open("b");
  const Coordinator coordinator = connect();
  const auto transfer = [&](GlobalTransaction& global) {
    global.run(a, adding(1));
    global.run(b, adding(1));
    return global.token();
  };
  const std::string token = coordinator.atomically(transfer);
  kill_coordinator();
  EXPECT_EQ(coordinator.outcome(token), Outcome::committed);
  coordinator.atomically(transfer);
  EXPECT_EQ(counter(b), 2);
}

TEST_F(CoordinatorProcess, AStandbyStopsOnSigterm) {
  Process standby = spawn_coordinator();
  await([&] { return coordinator_said("standby"); });
  standby.signal(SIGTERM);
  EXPECT_EQ(standby.wait(), 0);
  EXPECT_TRUE(exists(directory / "socket"));
}

TEST_F(CoordinatorProcess, RefusesADamagedLogAndLeavesIt) {
  kill_coordinator();
  std::string log = read_file(directory / "decisions");
  log[60] ^= 1;
  write_file(directory / "decisions", log);
  EXPECT_EQ(spawn_coordinator().wait(), 1);
  EXPECT_TRUE(coordinator_said("is damaged at offset"));
  EXPECT_TRUE(read_file(directory / "decisions") == log);
}

class CoordinatorServer : public testing::Test {
 protected:
  Region open(const std::string& name) const {
    Region region = Region::open(scratch / name, scratch.options(Strategy::wal));
    region.atomically(adding(0));
    return region;
  }

  Scratch scratch{Scratch::Medium::memory};
  std::filesystem::path directory = scratch / "coordinator";
};

TEST_F(CoordinatorServer, ItsAbsenceIsAClearError) {
  EXPECT_ERROR(unavailable, "run `shmtx coordinator", Coordinator::connect(directory, {0ms}));
  EXPECT_FALSE(exists(directory));
}

TEST_F(CoordinatorServer, ServesADirectoryWhosePathIsTooLongForASocket) {
  directory /= std::string(200, 'd');
  const ServerThread server{{.directory = directory}};
  const Coordinator coordinator = Coordinator::connect(directory);
  EXPECT_EQ(coordinator.outcome(coordinator.begin().token()), Outcome::pending);
}

TEST_F(CoordinatorServer, DropsBadClientsAndServesTheOthers) {
  ServerThread server{{.directory = directory, .slow_client_patience = 1s}};
  RawClient good{directory};
  const TransactionId id = good.call(request::Begin{{}, 600'000}).id;

  RawClient malformed{directory};
  RawClient oversized{directory};
  RawClient slow{directory};
  RawClient deaf{directory};
  malformed.send_bytes(encode(std::string{"\xff nonsense"}));
  oversized.send_bytes(encode(std::uint32_t{1} << 30));
  slow.send_bytes(encode(std::uint32_t{100}) + "part");
  std::string flood;
  for (int i = 0; i < 20'000; ++i) append_frame(flood, request::Inquire{{}, id});
  deaf.send_bytes(flood);

  for (const char* fault : {"malformed", "the limit is", "too slow", "does not read"}) {
    await([&] { return server.has_reported(fault); });
  }
  for (RawClient* bad : {&malformed, &oversized, &slow, &deaf}) {
    await([&] { return bad->is_dropped(); });
  }
  EXPECT_EQ(good.call(request::Commit{{}, id, {}}).status, Status::committed);
}

TEST_F(CoordinatorServer, DecisionsThatArriveTogetherShareAForce) {
  ServerThread server{{.directory = directory}};
  RawClient client{directory};
  std::string votes;
  for (int i = 0; i < 20; ++i) {
    const TransactionId id = client.call(request::Begin{{}, 600'000}).id;
    client.send(request::Commit{{}, id, {{BranchId{1}, {SiteKind::resource, 1, "r"}}}});
    client.receive<notice::Prepare>();
    append_frame(votes, request::Vote{id, BranchId{1}, Ballot::prepared, {}});
  }
  client.send_bytes(votes);
  for (int i = 0; i < 20; ++i) client.receive<notice::Apply>();
  EXPECT_EQ(server.stop().forced_groups, 2U);  // The first reserved the ids.
}

/// Real files, on a disk that can be declared full.
class FillableDirectory final : public Directory {
 public:
  explicit FillableDirectory(const std::filesystem::path& path) : real_(open_directory(path)) {}

  const std::filesystem::path& path() const override { return real_->path(); }
  std::vector<std::string> list() const override { return real_->list(); }
  std::unique_ptr<File> open(const std::string& name, Caching caching) override {
    return real_->open(name, caching);
  }
  std::unique_ptr<File> create(const std::string& name, Caching caching) override {
    if (full) throw Error(Errc::no_space, "the disk is full");
    return real_->create(name, caching);
  }
  void rename(const std::string& from, const std::string& to) override { real_->rename(from, to); }
  void remove(const std::string& name) override { real_->remove(name); }
  void sync() override { real_->sync(); }
  IoBackend backend() override { return real_->backend(); }

  std::atomic<bool> full = false;

 private:
  std::unique_ptr<Directory> real_;
};

TEST_F(CoordinatorServer, AFullDiskRefusesNewTransactionsUntilThereIsRoom) {
  FillableDirectory disk{scratch.path()};
  const ServerThread server{
      {.directory = directory, .log_room_bytes = 32 * page_bytes, .log_directory = &disk}};
  const Region a = open("a");
  const Region b = open("b");
  const Coordinator coordinator = Coordinator::connect(directory);
  int committed = 0;
  const auto transfer = [&] {
    coordinator.atomically([&](GlobalTransaction& global) {
      global.run(a, adding(1));
      global.run(b, adding(1));
    });
    ++committed;
  };
  disk.full = true;
  EXPECT_ERROR(no_space, "the disk is full", while (committed < 100) transfer());
  disk.full = false;
  await([&] { return !error_of(transfer); });
  EXPECT_EQ(counter(a), committed);
  EXPECT_EQ(counter(b), committed);
}

TEST_F(CoordinatorServer, AnOldOutcomeIsForgotten) {
  const ServerThread server{{.directory = directory, .settings = {.retention = 100ms}}};
  const Coordinator coordinator = Coordinator::connect(directory);
  const std::string token = coordinator.atomically([](auto& global) { return global.token(); });
  await([&] { return coordinator.outcome(token) != Outcome::committed; });
  EXPECT_EQ(coordinator.outcome(token), Outcome::forgotten);
  EXPECT_ERROR(aborted, "is over", coordinator.join(token).run(open("a"), adding(1)));
}

/// What one transaction costs a real coordinator and real regions.
struct Cost {
  std::uint64_t messages;
  std::uint64_t coordinator_forces;
  std::uint64_t region_flushes;

  bool operator==(const Cost&) const = default;
  friend void PrintTo(const Cost& cost, std::ostream* out) {
    *out << cost.messages << " messages, " << cost.coordinator_forces << " forces and "
         << cost.region_flushes << " flushes";
  }
};

class CommitCost : public CoordinatorServer {
 protected:
  /// The cheapest of a few, since a delay makes the parties ask again.
  Cost cost_of(const std::function<void(GlobalTransaction&)>& body) {
    Cost least{~0ULL, 0, 0};
    for (int i = 0; i < 5; ++i) {
      const Cost once = total_of(1, body);
      const Cost twice = total_of(2, body);
      if (twice.messages >= least.messages || twice.messages != 2 * once.messages) continue;
      least = {twice.messages, twice.coordinator_forces - once.coordinator_forces,
               twice.region_flushes - once.region_flushes};
    }
    least.messages /= 2;
    return least;
  }

  Cost total_of(int count, const std::function<void(GlobalTransaction&)>& body) {
    ServerThread server{{.directory = directory, .log_room_bytes = 32 * page_bytes}};
    const std::uint64_t before = a.stats().flushes + b.stats().flushes;
    {
      const Coordinator coordinator = Coordinator::connect(directory);
      for (int i = 0; i < count; ++i) {
        GlobalTransaction global = coordinator.begin();
        body(global);
      }
    }
    const ServerTotals totals = server.stop();
    return {totals.messages_received + totals.messages_sent, totals.forced_groups,
            a.stats().flushes + b.stats().flushes - before};
  }

  static void reading(Transaction& tx) { counter(tx); }

  Region a = open("a");
  Region b = open("b");
};

// Beginning and committing are a request and an answer each.
TEST_F(CommitCost, TwoWriters) {
  EXPECT_EQ(cost_of([&](GlobalTransaction& global) {
              global.run(a, adding(1));
              global.run(b, adding(1));
              global.commit();
            }),
            (Cost{4 + 2 * 4, 1, 4}));
}

TEST_F(CommitCost, AWriterAndAReader) {
  EXPECT_EQ(cost_of([&](GlobalTransaction& global) {
              global.run(a, adding(1));
              global.run(b, reading);
              global.commit();
            }),
            (Cost{4 + 4 + 2, 1, 2}));
}

TEST_F(CommitCost, TwoReaders) {
  EXPECT_EQ(cost_of([&](GlobalTransaction& global) {
              global.run(a, reading);
              global.run(b, reading);
              global.commit();
            }),
            (Cost{4 + 2 * 2, 0, 0}));
}

TEST_F(CommitCost, OnePhase) {
  EXPECT_EQ(cost_of([&](GlobalTransaction& global) {
              global.run(a, adding(1));
              global.commit();
            }),
            (Cost{4 + 2, 0, 1}));
}

TEST_F(CommitCost, Abort) {
  EXPECT_EQ(cost_of([&](GlobalTransaction& global) {
              global.run(a, adding(1));
              global.run(b, adding(1));
              global.abort();
            }),
            (Cost{4 + 1, 0, 0}));
}

}  // namespace
}  // namespace shmtx::test
