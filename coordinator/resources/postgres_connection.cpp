#include "coordinator/resources/postgres_connection.hpp"

#include <poll.h>

#include <algorithm>
#include <array>

#include "base/fail.hpp"
#include "base/wait.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// libpq would take part of a password with a bare '@' or '/' for a host or port, and print it.
bool is_ambiguous_uri(std::string_view text) {
  if (!text.starts_with("postgresql://") && !text.starts_with("postgres://")) return false;
  const std::string_view rest = text.substr(text.find("//") + 2);
  const std::size_t first = rest.find_first_of("@/");
  return first != std::string_view::npos && rest.find('@', first + 1) != std::string_view::npos;
}

Errc code_of_sqlstate(std::string_view state) {
  if (state == "40001" || state == "40P01") return Errc::conflict;
  if (state == "57014" || state == "55P03" || state == "25P03") return Errc::timeout;
  if (state == "53100") return Errc::no_space;
  if (state.starts_with("53") || state.starts_with("54")) return Errc::limit_exceeded;
  if (state.empty() || state.starts_with("08") || state.starts_with("57")) return Errc::unavailable;
  return Errc::aborted;
}

std::string error_field(const PGresult* result, int field) {
  const char* text = PQresultErrorField(result, field);
  return text != nullptr ? text : "";
}

}  // namespace

PostgresAddress::PostgresAddress(std::string resource, std::string connection_string)
    : resource_(std::move(resource)), connection_string_(std::move(connection_string)) {
  // libpq's own complaint is not asked for, because it quotes the string.
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> options{
      PQconninfoParse(connection_string_.c_str(), nullptr), PQconninfoFree};
  if (!options || is_ambiguous_uri(connection_string_)) {
    fail_because(Errc::misuse,
                 "its connection string is malformed; quote values that have spaces, and "
                 "percent-encode @ and / within the parts of a URI");
  }
  for (const PQconninfoOption* option = options.get(); option->keyword != nullptr; ++option) {
    const bool secret = option->dispchar[0] == '*' && option->val != nullptr;
    if (secret && option->val[0] != '\0') secrets_.emplace_back(option->val);
  }
}

void PostgresAddress::fail_because(Errc code, std::string reason) const {
  constexpr std::string_view mask = "***";
  for (const std::string& secret : secrets_) {
    for (std::size_t at = reason.find(secret); at != std::string::npos;
         at = reason.find(secret, at + mask.size())) {
      reason.replace(at, secret.size(), mask);
    }
  }
  std::ranges::replace_if(reason, [](char c) { return c == '\n' || c == '\t'; }, ' ');
  reason.erase(reason.find_last_not_of(' ') + 1);
  fail(code, "PostgreSQL resource {}: {}", quote(resource_), printable(reason));
}

PostgresConnection::PostgresConnection(const PostgresAddress& address, Deadline deadline)
    : address_(address), deadline_(deadline) {
  // The string comes last, so that what it says wins.
  const std::string seconds = std::to_string(
      std::clamp<std::int64_t>(time_left(deadline) / std::chrono::seconds{1}, 2, 10));
  const std::array<const char*, 4> keywords{"connect_timeout", "fallback_application_name",
                                            "dbname"};
  const std::array<const char*, 4> values{seconds.c_str(), "shmtx",
                                          address.connection_string().c_str()};
  connection_.reset(PQconnectdbParams(keywords.data(), values.data(), 1));
  if (PQstatus(native()) != CONNECTION_OK || PQsetnonblocking(native(), 1) != 0) fail_lost();
  PQsetNoticeProcessor(native(), [](void*, const char*) {}, nullptr);
  if (execute("SHOW max_prepared_transactions").at(0).at(0) == "0") {
    address_.fail_because(Errc::incompatible,
                          "max_prepared_transactions is 0 on the server, which turns two-phase "
                          "commit off; raise it in postgresql.conf and restart the server");
  }
}

PostgresSession::Rows PostgresConnection::execute(
    const std::string& statement, const std::vector<PostgresSession::Value>& parameters) {
  const auto terminated = [&](const std::string& text) {
    if (text.find('\0') == std::string::npos) return text.c_str();
    address_.fail_because(Errc::misuse, "a statement or parameter holds a zero byte");
  };
  std::vector<const char*> values;
  values.reserve(parameters.size());
  for (const auto& value : parameters) values.push_back(value ? terminated(*value) : nullptr);
  const Result result =
      collect(PQsendQueryParams(native(), terminated(statement), static_cast<int>(values.size()),
                                nullptr, values.data(), nullptr, nullptr, 0),
              {});
  PostgresSession::Rows rows;
  for (int row = 0; row < PQntuples(result.get()); ++row) {
    auto& cells = rows.emplace_back();
    for (int column = 0; column < PQnfields(result.get()); ++column) {
      PostgresSession::Value& cell = cells.emplace_back();
      if (PQgetisnull(result.get(), row, column) == 0) cell = PQgetvalue(result.get(), row, column);
    }
  }
  return rows;
}

void PostgresConnection::command(const std::string& statements, std::string_view harmless) {
  collect(PQsendQuery(native(), statements.c_str()), harmless);
}

std::string PostgresConnection::literal(const std::string& text) const {
  const std::unique_ptr<char, decltype(&PQfreemem)> escaped{
      PQescapeLiteral(native(), text.data(), text.size()), PQfreemem};
  if (!escaped) address_.fail_because(Errc::misuse, PQerrorMessage(native()));
  return escaped.get();
}

PostgresConnection::Result PostgresConnection::collect(int sent, std::string_view harmless) {
  if (sent == 0) fail_lost();
  for (int unsent = PQflush(native()); unsent != 0; unsent = PQflush(native())) {
    if (unsent < 0) fail_lost();
    wait_for_socket(POLLIN | POLLOUT);
  }
  Result kept{nullptr, PQclear};
  for (;;) {
    while (PQisBusy(native()) != 0) wait_for_socket(POLLIN);
    Result next{PQgetResult(native()), PQclear};
    if (!next) break;
    const ExecStatusType status = PQresultStatus(next.get());
    if (status == PGRES_COPY_IN || status == PGRES_COPY_OUT || status == PGRES_COPY_BOTH) {
      address_.fail_because(Errc::misuse, "COPY needs libpq's own calls, on native()");
    }
    if (!kept || PQresultStatus(kept.get()) != PGRES_FATAL_ERROR) kept = std::move(next);
  }
  if (PQresultStatus(kept.get()) != PGRES_FATAL_ERROR) return kept;
  const std::string state = error_field(kept.get(), PG_DIAG_SQLSTATE);
  if (state.empty()) fail_lost();
  if (state == harmless) return kept;
  const std::string hint = error_field(kept.get(), PG_DIAG_MESSAGE_HINT);
  address_.fail_because(code_of_sqlstate(state),
                        fmt::format("{} (SQLSTATE {}) {}",
                                    error_field(kept.get(), PG_DIAG_MESSAGE_PRIMARY), state, hint));
}

void PostgresConnection::wait_for_socket(short events) {
  if (deadline_.passed()) address_.fail_because(Errc::timeout, "timed out waiting for the server");
  pollfd watched{PQsocket(native()), events, 0};
  if (watched.fd >= 0) ::poll(&watched, 1, static_cast<int>(time_left(deadline_).count()));
  if (PQconsumeInput(native()) == 0) fail_lost();
}

void PostgresConnection::fail_lost() const {
  address_.fail_because(Errc::unavailable, PQerrorMessage(native()));
}

}  // namespace shmtx::detail::two_phase
