// WAL mode, prepared statements, and a cache and a map that hold everything. A lone statement is
// its own transaction. The table is WITHOUT ROWID unless the values are large, as SQLite advises.
#include <fmt/core.h>
#include <sqlite3.h>

#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class SqliteStore final : public InteractiveStore {
  using Statement = std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>;

 public:
  explicit SqliteStore(const StoreOptions& options) : connection_(connect(options)) {}

  void transact(Access access, Body body) override {
    step(access == Access::writes ? begin_writing_ : begin_);
    step(body(*this) ? commit_ : roll_back_);
  }

  void read(std::string_view key, std::string& value) override { value = get(key).value(); }
  void overwrite(std::string_view key, std::string_view value) override { put(key, value); }
  void settle() override { execute(connection_.get(), "PRAGMA wal_checkpoint(TRUNCATE)"); }

 private:
  static void check(int status) {
    if (status != SQLITE_OK && status != SQLITE_DONE && status != SQLITE_ROW)
      throw std::runtime_error(sqlite3_errstr(status));
  }

  // Opening can meet a recovery or a last close, for which the busy handler is not called.
  static void execute(sqlite3* connection, const std::string& sql) {
    int status = 0;
    do status = sqlite3_exec(connection, sql.c_str(), nullptr, nullptr, nullptr);
    while (status == SQLITE_BUSY);
    check(status);
  }

  static std::shared_ptr<sqlite3> connect(const StoreOptions& options) {
    sqlite3* opened = nullptr;
    check(sqlite3_open_v2((options.scratch / "store").c_str(), &opened,
                          SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                          nullptr));
    std::shared_ptr<sqlite3> connection{opened, sqlite3_close};
    sqlite3_busy_timeout(opened, 60'000);
    execute(opened, fmt::format(R"(
        PRAGMA journal_mode = WAL; PRAGMA synchronous = {};
        PRAGMA cache_size = -{}; PRAGMA mmap_size = {};
        CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB) {})",
                                options.sync ? "FULL" : "OFF", options.cache_bytes >> 10,
                                options.cache_bytes, options.large_values ? "" : "WITHOUT ROWID"));
    return connection;
  }

  Statement prepare(const char* sql) const {
    sqlite3_stmt* statement = nullptr;
    check(sqlite3_prepare_v3(connection_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement,
                             nullptr));
    return {statement, sqlite3_finalize};
  }

  /// Goes on while there are rows and `on_row` returns true.
  template <class OnRow>
  static void query(const Statement& statement, std::initializer_list<std::string_view> arguments,
                    OnRow on_row) {
    int place = 0;
    for (const std::string_view bytes : arguments)
      sqlite3_bind_blob64(statement.get(), ++place, bytes.data(), bytes.size(), nullptr);
    int status = 0;
    do status = sqlite3_step(statement.get());
    while (status == SQLITE_ROW && on_row());
    sqlite3_reset(statement.get());
    check(status);
  }

  static void step(const Statement& statement,
                   std::initializer_list<std::string_view> arguments = {}) {
    query(statement, arguments, [] { return true; });
  }

  static std::string_view column(const Statement& statement, int place) {
    return {static_cast<const char*>(sqlite3_column_blob(statement.get(), place)),
            static_cast<std::size_t>(sqlite3_column_bytes(statement.get(), place))};
  }

  std::optional<std::string_view> get(std::string_view key) override {
    std::optional<std::string_view> found;
    query(get_, {key}, [&] {
      found = value_ = column(get_, 0);
      return false;
    });
    return found;
  }

  void put(std::string_view key, std::string_view value) override { step(put_, {key, value}); }
  void erase(std::string_view key) override { step(erase_, {key}); }

  void scan(std::string_view from, std::string_view to, Visitor visit) override {
    query(scan_, {from, to}, [&] { return visit(column(scan_, 0), column(scan_, 1)); });
  }

  std::shared_ptr<sqlite3> connection_;
  Statement begin_ = prepare("BEGIN");
  Statement begin_writing_ = prepare("BEGIN IMMEDIATE");
  Statement commit_ = prepare("COMMIT");
  Statement roll_back_ = prepare("ROLLBACK");
  Statement get_ = prepare("SELECT value FROM entries WHERE key = ?");
  Statement put_ =
      prepare("INSERT INTO entries VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2");
  Statement erase_ = prepare("DELETE FROM entries WHERE key = ?");
  Statement scan_ =
      prepare("SELECT key, value FROM entries WHERE key >= ? AND key < ? ORDER BY key");
  std::string value_;
};

}  // namespace

std::shared_ptr<Store> open_sqlite_store(const StoreOptions& options) {
  return std::make_shared<SqliteStore>(options);
}

}  // namespace shmtx::bench
