// A thin layer over libpq for `PostgresResource`: statements with deadlines, and errors that carry
// our codes and never show a password.
#pragma once

#include <libpq-fe.h>

#include <memory>
#include <string>
#include <vector>

#include <shmtx/postgres.hpp>

#include "base/deadline.hpp"

namespace shmtx::detail::two_phase {

/// Where a database is, and how to speak of it without giving its password away.
class PostgresAddress {
 public:
  /// Throws `misuse` for a string that libpq cannot parse, or might misread.
  PostgresAddress(std::string resource, std::string connection_string);

  const std::string& connection_string() const { return connection_string_; }
  [[noreturn]] void fail_because(Errc code, std::string reason) const;

 private:
  std::string resource_;
  std::string connection_string_;
  std::vector<std::string> secrets_;
};

class PostgresConnection {
 public:
  /// Throws `unavailable`, or `incompatible` if the server cannot prepare transactions.
  PostgresConnection(const PostgresAddress& address, Deadline deadline);

  PGconn* native() const { return connection_.get(); }

  /// Ends the waits of later statements.
  void set_deadline(Deadline deadline) { deadline_ = deadline; }

  PostgresSession::Rows execute(const std::string& statement,
                                const std::vector<PostgresSession::Value>& parameters = {});

  /// For our own statements: there may be several, and an error with SQLSTATE `harmless` is none.
  void command(const std::string& statements, std::string_view harmless = {});

  std::string literal(const std::string& text) const;

  /// In no transaction, and fit for another.
  bool is_reusable() const { return PQtransactionStatus(native()) == PQTRANS_IDLE; }

 private:
  using Result = std::unique_ptr<PGresult, decltype(&PQclear)>;

  Result collect(int sent, std::string_view harmless);
  void wait_for_socket(short events);
  [[noreturn]] void fail_lost() const;

  const PostgresAddress& address_;
  Deadline deadline_;
  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_{nullptr, PQfinish};
};

}  // namespace shmtx::detail::two_phase
