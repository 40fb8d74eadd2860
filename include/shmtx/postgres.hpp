// PostgreSQL as a resource of global transactions. Link `shmtx::postgres`.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <shmtx/resource.hpp>

struct pg_conn;  // NOLINT(readability-identifier-naming): libpq's PGconn

namespace shmtx {

namespace detail::two_phase {
class PostgresConnection;
}  // namespace detail::two_phase

/// A branch's serializable transaction in the database, valid during one `run`.
class PostgresSession {
 public:
  /// In PostgreSQL's text form; `std::nullopt` for NULL.
  using Value = std::optional<std::string>;
  using Rows = std::vector<std::vector<Value>>;

  /// Runs one statement, with `parameters` as $1, $2 and so on. Throws `conflict` for a deadlock or
  /// a serialization failure, and `aborted` for a statement that the server rejects.
  Rows execute(const std::string& statement, const std::vector<Value>& parameters = {}) const;

  /// For other libpq calls, which must not end the transaction. It is in non-blocking mode.
  pg_conn* native() const;

 private:
  friend class PostgresResource;

  explicit PostgresSession(detail::two_phase::PostgresConnection& connection)
      : connection_(&connection) {}

  detail::two_phase::PostgresConnection* connection_;
};

/// One database, through a pool of connections. The server's `max_prepared_transactions` must not
/// be 0. Each branch starts with the session state of a new connection.
class PostgresResource final : public Resource {
 public:
  /// Connects at once. `connection_string` is libpq's, and appears in no message.
  PostgresResource(std::string name, std::string connection_string);
  ~PostgresResource() override;

  PostgresSession session(const std::string& branch);

  void start(const std::string& branch, std::chrono::milliseconds time_left) override;
  void end(const std::string& branch) override;
  bool prepare(const std::string& branch) override;
  void commit(const std::string& branch) override;
  void roll_back(const std::string& branch) override;
  std::vector<std::string> recover() override;

 private:
  class Pool;

  Pool& pool() const;

  std::unique_ptr<Pool> pool_;
};

}  // namespace shmtx
