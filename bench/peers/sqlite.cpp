// WAL mode, prepared statements, an integer primary key, and a cache and a map that hold
// everything.
#include <sqlite3.h>

#include <stdexcept>

#include "peers/bank.hpp"

namespace shmtx::bench {
namespace {

class Sqlite final : public Bank {
 public:
  explicit Sqlite(const BankOptions& options) {
    check(sqlite3_open_v2((options.scratch / "bank").c_str(), &connection_,
                          SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                          nullptr));
    sqlite3_busy_timeout(connection_, 60'000);
    execute("PRAGMA journal_mode = WAL; PRAGMA cache_size = -65536; PRAGMA mmap_size = 268435456");
    execute(options.sync ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = OFF");
    execute(
        "CREATE TABLE IF NOT EXISTS accounts (id INTEGER PRIMARY KEY, balance INTEGER, details "
        "BLOB)");
    begin_ = prepare("BEGIN IMMEDIATE");
    commit_ = prepare("COMMIT");
    insert_ = prepare("INSERT INTO accounts VALUES (?, ?, zeroblob(56))");
    update_ = prepare("UPDATE accounts SET balance = balance + ?2 WHERE id = ?1");
    sum_ = prepare(
        "SELECT a.balance + b.balance FROM accounts a, accounts b WHERE a.id = ? AND b.id = ?");
  }
  Sqlite(const Sqlite&) = delete;
  Sqlite& operator=(const Sqlite&) = delete;

  ~Sqlite() override {
    for (sqlite3_stmt* statement : {begin_, commit_, insert_, update_, sum_})
      sqlite3_finalize(statement);
    sqlite3_close(connection_);
  }

  void load(std::size_t accounts) override {
    step(begin_);
    for (std::size_t i = 0; i < accounts; ++i) step(insert_, i, Account{}.balance);
    step(commit_);
  }

  void transfer(std::size_t from, std::size_t to) override {
    step(begin_);
    step(update_, from, -1);
    step(update_, to, 1);
    step(commit_);
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    return step(sum_, first, second);
  }

 private:
  void check(int status) const {
    if (status != SQLITE_OK && status != SQLITE_DONE && status != SQLITE_ROW) {
      throw std::runtime_error(sqlite3_errmsg(connection_));
    }
  }

  // Opening can meet a recovery or a last close, for which the busy handler is not called.
  void execute(const char* sql) const {
    int status = 0;
    do status = sqlite3_exec(connection_, sql, nullptr, nullptr, nullptr);
    while (status == SQLITE_BUSY);
    check(status);
  }

  sqlite3_stmt* prepare(const char* sql) const {
    sqlite3_stmt* statement = nullptr;
    check(sqlite3_prepare_v3(connection_, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr));
    return statement;
  }

  template <class... Numbers>
  std::int64_t step(sqlite3_stmt* statement, Numbers... numbers) const {
    [[maybe_unused]] int place = 0;
    (sqlite3_bind_int64(statement, ++place, static_cast<sqlite3_int64>(numbers)), ...);
    const int status = sqlite3_step(statement);
    check(status);
    const std::int64_t result = status == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    sqlite3_reset(statement);
    return result;
  }

  sqlite3* connection_ = nullptr;
  sqlite3_stmt* begin_ = nullptr;
  sqlite3_stmt* commit_ = nullptr;
  sqlite3_stmt* insert_ = nullptr;
  sqlite3_stmt* update_ = nullptr;
  sqlite3_stmt* sum_ = nullptr;
};

}  // namespace

std::shared_ptr<Bank> open_sqlite(const BankOptions& options) {
  return std::make_shared<Sqlite>(options);
}

}  // namespace shmtx::bench
