#include <fcntl.h>
#include <grp.h>
#include <libpq-fe.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <future>

#include <shmtx/postgres.hpp>

#include "coordinator/rig.hpp"

namespace shmtx::test {
namespace {

using namespace std::chrono_literals;

/// Debian keeps the server's programs off the PATH.
std::string postgres_program(const std::string& name) {
  std::error_code error;
  for (const auto& version : std::filesystem::directory_iterator{"/usr/lib/postgresql", error}) {
    if (exists(version.path() / "bin" / "initdb")) return version.path() / "bin" / name;
  }
  return name;
}

/// A server of its own, on a Unix socket in a temporary directory.
class PostgresServer {
 public:
  PostgresServer() {
    std::string pattern = std::filesystem::temp_directory_path() / "shmtx-postgres-XXXXXX";
    require(::mkdtemp(pattern.data()) != nullptr, "a directory can be made");
    home_ = pattern;
    if (::geteuid() == 0) {
      const passwd* nobody = ::getpwnam("nobody");
      require(nobody != nullptr && ::chown(home_.c_str(), nobody->pw_uid, nobody->pw_gid) == 0,
              "there is a user for PostgreSQL, which does not run as root");
      user_ = {nobody->pw_uid, nobody->pw_gid};
    }
    const int status =
        run({"initdb", "-D", "data", "-U", "test", "-A", "trust", "-N", "--locale=C"}).wait();
    require(status == 0, "initdb works: " + read_file(home_ / "output"));
  }

  ~PostgresServer() {
    crash();
    std::filesystem::remove_all(home_);
  }

  void start(int prepared_limit) {
    process_ = run({"postgres", "-D", "data", "-k", home_, "-h", "", "-p", "5432", "-F", "-B",
                    "128", "--max_prepared_transactions=" + std::to_string(prepared_limit)});
    await([this] { return PQping(address().c_str()) == PQPING_OK; });
  }

  /// An immediate shutdown, which the next start recovers from.
  void crash() {
    if (!process_) return;
    process_->signal(SIGQUIT);
    process_->wait();
  }

  std::string address() const {
    return "host=" + home_.string() + " port=5432 user=test dbname=postgres";
  }

  /// The first value of the result, if any.
  std::string query(const std::string& statements) const {
    const std::unique_ptr<PGconn, decltype(&PQfinish)> link{PQconnectdb(address().c_str()),
                                                            PQfinish};
    const std::unique_ptr<PGresult, decltype(&PQclear)> result{
        PQexec(link.get(), statements.c_str()), PQclear};
    require(PQresultStatus(result.get()) != PGRES_FATAL_ERROR, PQerrorMessage(link.get()));
    return PQntuples(result.get()) > 0 ? PQgetvalue(result.get(), 0, 0) : "";
  }

 private:
  Process run(std::vector<std::string> command) const {
    command[0] = postgres_program(command[0]);
    std::vector<char*> words;
    words.reserve(command.size() + 1);
    for (std::string& word : command) words.push_back(word.data());
    words.push_back(nullptr);
    return Process{[&] {
      if (user_ && (::setgroups(0, nullptr) != 0 || ::setgid(user_->second) != 0 ||
                    ::setuid(user_->first) != 0)) {
        ::_exit(126);
      }
      ::prctl(PR_SET_PDEATHSIG, SIGQUIT);
      if (::chdir(home_.c_str()) != 0) ::_exit(126);
      const int output = ::open("output", O_WRONLY | O_CREAT | O_APPEND, 0600);
      ::dup2(output, STDOUT_FILENO);
      ::dup2(output, STDERR_FILENO);
      ::execvp(words[0], words.data());
      ::_exit(127);
    }};
  }

  std::filesystem::path home_;
  std::optional<std::pair<uid_t, gid_t>> user_;
  std::optional<Process> process_;
};

// Few tests, each of several parts, because each has to make a database.
class Postgres : public GlobalTest {
 protected:
  Postgres() {
    server.start(8);
    server.query(
        "CREATE TABLE stock (item text PRIMARY KEY, count int); "
        "INSERT INTO stock VALUES ('bolt', 0), ('nut', 0)");
  }

  std::shared_ptr<PostgresResource> resource(const std::string& name = "warehouse") const {
    return std::make_shared<PostgresResource>(name, server.address());
  }

  static auto restock(std::string item) {
    return [item = std::move(item)](const PostgresSession& sql) {
      sql.execute("UPDATE stock SET count = count + 1 WHERE item = $1", {item});
    };
  }

  std::string stock(const std::string& item) const {
    return server.query("SELECT count FROM stock WHERE item = '" + item + "'");
  }

  std::string prepared() const { return server.query("SELECT count(*) FROM pg_prepared_xacts"); }

  PostgresServer server;
};

TEST_F(Postgres, CommitsAndRollsBackWithARegion) {
  const Region a = open("a");
  const Coordinator coordinator = connect();
  const auto database = resource();
  const auto with_region = [&](const auto& body, const GlobalOptions& options = {}) {
    return coordinator.atomically(options, [&](GlobalTransaction& global) {
      global.run(a, adding(1));
      return global.run(database, body);
    });
  };

  with_region(restock("bolt"));
  EXPECT_EQ(stock("bolt"), "1");

  server.query(
      "CREATE ROLE tenant; CREATE ROLE service LOGIN IN ROLE tenant; CREATE TABLE notes (n int); "
      "GRANT ALL ON notes TO tenant");
  coordinator.atomically(
      [&, service = std::make_shared<PostgresResource>(
              "service", server.address() + " user=service")](GlobalTransaction& global) {
        global.run(service, [](const PostgresSession& sql) {
          sql.execute("SET LOCAL ROLE tenant");
          sql.execute("INSERT INTO notes VALUES (1)");
        });
      });
  EXPECT_EQ(server.query("SELECT count(*) FROM notes"), "1") << "a body may take another role";

  const auto settings = [](const PostgresSession& sql) {
    return sql.execute("SELECT current_user, current_setting('search_path')");
  };
  const auto untouched = with_region(settings);
  for (const bool writes : {false, true}) {
    with_region([&](const PostgresSession& sql) {
      if (writes) sql.execute("INSERT INTO notes VALUES (2)");
      sql.execute("SET search_path = elsewhere");
      sql.execute("SET SESSION AUTHORIZATION service");
      sql.execute("SET ROLE tenant");
    });
    EXPECT_EQ(with_region(settings), untouched) << "they do not reach the next branch";
  }

  const std::string text = "'; DROP TABLE stock; --";
  EXPECT_EQ(with_region([&](const PostgresSession& sql) {
              return sql.execute("SELECT $1::text, $2::text", {text, std::nullopt});
            }),
            (PostgresSession::Rows{{text, std::nullopt}}));
  EXPECT_EQ(counter(a), 7);

  const auto duplicate = [](const PostgresSession& sql) {
    sql.execute("INSERT INTO stock VALUES ('bolt', 9)");
  };
  EXPECT_ERROR(aborted, "SQLSTATE 23505", with_region(duplicate));
  EXPECT_ERROR(aborted, "a statement failed", with_region([&](const PostgresSession& sql) {
                 restock("bolt")(sql);
                 error_of([&] { duplicate(sql); });
               }));
  EXPECT_ERROR(misuse, "ended the transaction",
               with_region([](const PostgresSession& sql) { sql.execute("COMMIT"); }));
  EXPECT_ERROR(aborted, "temporary", with_region([](const PostgresSession& sql) {
                 sql.execute("CREATE TEMPORARY TABLE cannot_be_prepared (x int)");
               }));
  EXPECT_ERROR(timeout, "",
               with_region([](const PostgresSession& sql) { sql.execute("SELECT pg_sleep(1000)"); },
                           {200ms}));
  {
    GlobalTransaction dropped = coordinator.begin();
    dropped.run(database, restock("bolt"));
  }
  EXPECT_EQ(stock("bolt"), "1");
  EXPECT_EQ(counter(a), 7);

  const auto restock_often = [&] {
    for (int i = 0; i < 10; ++i) {
      coordinator.atomically({long_enough},
                             [&](auto& global) { global.run(database, restock("nut")); });
    }
  };
  std::future<void> rival = std::async(std::launch::async, restock_often);
  restock_often();
  rival.get();
  await([&] { return prepared() == "0"; });
  EXPECT_EQ(stock("nut"), "20");
}

TEST_F(Postgres, WhatADeadProcessLeftIsFinishedByTheNextToRegisterTheName) {
  // It dies with one commit decided and one transaction undecided, both prepared in the database.
  struct Dying final : Resource {
    explicit Dying(std::shared_ptr<PostgresResource> real)
        : Resource(real->name()), inner(std::move(real)) {}
    PostgresSession session(const std::string& branch) const { return inner->session(branch); }
    void start(const std::string& branch, std::chrono::milliseconds left) override {
      inner->start(branch, left);
    }
    bool prepare(const std::string& branch) override {
      inner->prepare(branch);
      if (decided) kill_self();
      return true;
    }
    void commit(const std::string&) override {
      decided = true;
      await([] { return false; });
    }
    void roll_back(const std::string&) override {}
    std::vector<std::string> recover() override { return {}; }

    std::shared_ptr<PostgresResource> inner;
    std::atomic<bool> decided = false;
  };
  Process service{[&] {
    const auto database = std::make_shared<Dying>(resource());
    const Coordinator coordinator = connect();
    std::thread{[&] {
      coordinator.atomically([&](auto& global) { global.run(database, restock("bolt")); });
    }}.detach();
    await([&] { return database->decided.load(); });
    coordinator.atomically([&](auto& global) { global.run(database, restock("nut")); });
  }};
  ASSERT_EQ(service.wait(), -SIGKILL);
  server.query("BEGIN; INSERT INTO stock VALUES ('theirs', 1); PREPARE TRANSACTION 'not ours'");
  kill_coordinator();
  server.crash();
  server.start(8);
  start_coordinator();

  const Coordinator coordinator = connect();
  coordinator.register_resource(resource("another name"));
  EXPECT_EQ(prepared(), "3");
  EXPECT_EQ(unacknowledged(), 1U);

  const auto database = resource();
  coordinator.register_resource(database);
  await([&] { return prepared() == "1" && unacknowledged() == 0; });
  EXPECT_EQ(server.query("SELECT gid FROM pg_prepared_xacts"), "not ours");
  EXPECT_EQ(stock("bolt"), "1");
  EXPECT_EQ(stock("nut"), "0");
}

TEST_F(Postgres, AServerThatIsDownOrCannotPrepareIsAClearError) {
  const auto database = resource();
  const auto select = [&] {
    database->start("branch", long_enough);
    database->session("branch").execute("SELECT 1");
    EXPECT_FALSE(database->prepare("branch"));
  };
  server.crash();
  server.start(8);
  select();
  server.crash();
  EXPECT_ERROR(unavailable, "PostgreSQL resource 'warehouse'", select());
  server.start(0);
  EXPECT_ERROR(incompatible, "max_prepared_transactions is 0", resource());
}

TEST(PostgresAddress, NoPasswordReachesAMessage) {
  const Scratch scratch;
  const std::string nowhere = "host=" + scratch.path().string();
  for (const std::string& address :
       {nowhere + " password=hunter2", nowhere + " password=my hunter2",
        nowhere + "/hunter2 password=hunter2", "postgresql://me:hunter2%zz@/db?" + nowhere,
        "postgresql://me:a@hunter2@/db?" + nowhere, "postgresql://me:hunter2/x@/db?" + nowhere}) {
    const std::optional<Error> error =
        error_of([&] { const PostgresResource database{"db", address}; });
    ASSERT_TRUE(error);
    EXPECT_THAT(error->what(), testing::Not(testing::HasSubstr("hunter2")));
  }
}

}  // namespace
}  // namespace shmtx::test
