#include <map>
#include <mutex>
#include <shmtx/postgres.hpp>
#include <tuple>

#include "base/descriptor.hpp"
#include "base/fail.hpp"
#include "base/pool.hpp"
#include "base/wait.hpp"
#include "coordinator/protocol/messages.hpp"
#include "coordinator/resources/postgres_connection.hpp"

namespace shmtx {

using detail::Deadline;
using two_phase::PostgresConnection;

namespace {

constexpr std::chrono::milliseconds postgres_patience{10'000};
constexpr std::size_t idle_connection_limit = 16;
constexpr std::string_view no_such_prepared_transaction = "42704";

}  // namespace

/// A branch has a connection to itself until it is prepared. Any connection can finish it.
class PostgresResource::Pool {
 public:
  using Lease = std::unique_ptr<PostgresConnection>;

  Pool(const std::string& name, std::string connection_string)
      : address(name, std::move(connection_string)) {}

  /// A connection on which `first` has succeeded. An idle one may have died since its last use, so
  /// `first` must be safe to repeat.
  template <class First>
  Lease lease(Deadline deadline, First first) {
    while (Lease idle = idle_.take().value_or(nullptr)) {
      try {
        idle->set_deadline(deadline);
        first(*idle);
        return idle;
      } catch (const Error& error) {
        if (error.code() != Errc::unavailable) throw;
      }
    }
    auto fresh = std::make_unique<PostgresConnection>(address, deadline);
    first(*fresh);
    return fresh;
  }

  void give_back(Lease connection) {
    if (connection->is_reusable()) idle_.give_back(std::move(connection), idle_connection_limit);
  }

  /// Roles, settings, cursors and advisory locks can outlive a body's transaction.
  void clean_and_give_back(Lease connection) {
    try {
      connection->command("DISCARD ALL");
      give_back(std::move(connection));
    } catch (const Error&) {
      // It is closed instead.
    }
  }

  template <class Use>
  void borrow(Use use) {
    give_back(lease(Deadline::after(postgres_patience), use));
  }

  void finish(const std::string& verb, const std::string& branch) {
    borrow([&](PostgresConnection& connection) {
      connection.command(verb + connection.literal(branch), no_such_prepared_transaction);
    });
  }

  void attach(const std::string& branch, Lease connection) {
    const std::lock_guard guard{mutex_};
    open_[branch] = std::move(connection);
  }

  /// These two give null for a branch that is not open.
  PostgresConnection* find(const std::string& branch) {
    const std::lock_guard guard{mutex_};
    const auto found = open_.find(branch);
    return found != open_.end() ? found->second.get() : nullptr;
  }

  Lease detach(const std::string& branch) {
    const std::lock_guard guard{mutex_};
    auto node = open_.extract(branch);
    return node ? std::move(node.mapped()) : nullptr;
  }

  PostgresConnection& require(const std::string& branch) {
    PostgresConnection* connection = find(branch);
    if (connection == nullptr) address.fail_because(Errc::misuse, "no such branch is open");
    return *connection;
  }

  const two_phase::PostgresAddress address;
  const std::uint32_t generation = detail::fork_generation;

 private:
  detail::Pool<Lease> idle_;
  std::mutex mutex_;
  std::map<std::string, Lease> open_;
};

PostgresSession::Rows PostgresSession::execute(const std::string& statement,
                                               const std::vector<Value>& parameters) const {
  return connection_->execute(statement, parameters);
}

pg_conn* PostgresSession::native() const { return connection_->native(); }

PostgresResource::PostgresResource(std::string name, std::string connection_string)
    : Resource(std::move(name)),
      pool_(std::make_unique<Pool>(this->name(), std::move(connection_string))) {
  pool_->borrow([](PostgresConnection&) {});
}

PostgresResource::~PostgresResource() {
  // Closing an inherited connection would end the parent's session.
  if (pool_->generation != detail::fork_generation) std::ignore = pool_.release();
}

PostgresResource::Pool& PostgresResource::pool() const {
  if (pool_->generation == detail::fork_generation) return *pool_;
  pool_->address.fail_because(Errc::misuse, "it was inherited across fork; make another");
}

PostgresSession PostgresResource::session(const std::string& branch) {
  return PostgresSession{pool().require(branch)};
}

void PostgresResource::start(const std::string& branch, std::chrono::milliseconds time_left) {
  if (pool().find(branch) != nullptr) return;
  // The server keeps time too, so that its locks go even if this process is stopped.
  const std::string begin = fmt::format(
      "BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL statement_timeout = {0}; "
      "SET LOCAL idle_in_transaction_session_timeout = {0}",
      std::max<std::int64_t>(time_left.count(), 1));
  pool_->attach(branch, pool_->lease(Deadline::after(time_left),
                                     [&](auto& connection) { connection.command(begin); }));
}

// PREPARE TRANSACTION in a failed transaction would roll it back and report no error.
void PostgresResource::end(const std::string& branch) {
  const PGTransactionStatusType status = PQtransactionStatus(pool().require(branch).native());
  if (status == PQTRANS_INTRANS) return;
  if (status == PQTRANS_IDLE) {
    pool_->address.fail_because(Errc::misuse, "the body ended the transaction by itself");
  }
  pool_->address.fail_because(Errc::aborted, "a statement failed or was left unfinished");
}

bool PostgresResource::prepare(const std::string& branch) {
  end(branch);
  Pool::Lease connection = pool_->detach(branch);
  const bool wrote =
      connection->execute("SELECT pg_catalog.txid_current_if_assigned()").at(0).at(0).has_value();
  // Only the role that prepares may finish, so any role that the body took is dropped, once the
  // deferred triggers have run under it.
  connection->command(wrote ? "SET CONSTRAINTS ALL IMMEDIATE; RESET SESSION AUTHORIZATION; RESET "
                              "ROLE; PREPARE TRANSACTION " +
                                  connection->literal(branch)
                            : "COMMIT");
  pool_->clean_and_give_back(std::move(connection));
  return wrote;
}

void PostgresResource::commit(const std::string& branch) {
  pool().finish("COMMIT PREPARED ", branch);
}

void PostgresResource::roll_back(const std::string& branch) {
  Pool::Lease connection = pool().detach(branch);
  if (!connection) return pool_->finish("ROLLBACK PREPARED ", branch);
  // In any other state, closing the connection does it.
  const PGTransactionStatusType status = PQtransactionStatus(connection->native());
  if (status != PQTRANS_INTRANS && status != PQTRANS_INERROR) return;
  connection->set_deadline(Deadline::after(postgres_patience));
  connection->command("ROLLBACK");
  pool_->clean_and_give_back(std::move(connection));
}

std::vector<std::string> PostgresResource::recover() {
  PostgresSession::Rows rows;
  pool().borrow([&](PostgresConnection& connection) {
    rows = connection.execute(
        "SELECT gid FROM pg_catalog.pg_prepared_xacts WHERE database = current_database()");
  });
  std::vector<std::string> branches;
  for (const auto& row : rows) branches.push_back(row.at(0).value_or(""));
  return branches;
}

}  // namespace shmtx
