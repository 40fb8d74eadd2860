// The public handles.
#include <shmtx/coordinator.hpp>
#include <shmtx/limits.hpp>
#include <thread>

#include "base/fail.hpp"
#include "base/identity.hpp"
#include "base/wait.hpp"
#include "coordinator/client/global_session.hpp"
#include "coordinator/client/termination.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx {
namespace detail::two_phase {
namespace {

constexpr Milliseconds outcome_patience{10'000};

GlobalToken require_token(std::string_view text) {
  constexpr std::size_t longest_shown = 80;
  const std::optional<GlobalToken> token = parse_token(text);
  if (token) return *token;
  fail(Errc::misuse, "{} is not the token of a global transaction; pass on `token()` unchanged",
       quote(text.substr(0, longest_shown)));
}

Deadline deadline_of(const GlobalOptions& options) {
  if (options.timeout > limits::global_timeout) {
    fail(Errc::limit_exceeded, "a global transaction's timeout may be {} ms, not {}",
         limits::global_timeout.count(), options.timeout.count());
  }
  return Deadline::after(options.timeout);
}

std::unique_ptr<GlobalSession> begin_global(const std::shared_ptr<Client>& client,
                                            Deadline deadline, std::uint64_t age) {
  Channel& channel = client->channel;
  const auto timeout_ms = static_cast<std::uint32_t>(time_left(deadline).count());
  const std::optional<notice::Answer> answer =
      channel.insist(request::Begin{{}, timeout_ms}, deadline);
  if (!answer && deadline.passed() && channel.is_connected()) {
    fail(Errc::timeout, "timed out waiting for the coordinator at {}",
         quote_path(channel.directory()));
  }
  if (!answer) channel.fail_unanswered();
  if (answer->status != Status::active) {
    fail(answer->cause.code, "the coordinator at {} refuses new transactions: {}",
         quote_path(channel.directory()), answer->cause.text);
  }
  return std::make_unique<GlobalSession>(client, GlobalToken{answer->id, age}, deadline);
}

/// Regions queue their rivals, but a resource may refuse one at once.
void pause_before_rerun(unsigned reruns, Deadline deadline) {
  const std::uint64_t longest_us = std::uint64_t{100} << std::min(reruns, 8U);
  std::this_thread::sleep_for(
      deadline.clamp(std::chrono::microseconds{random_identity() % longest_us}));
}

}  // namespace
}  // namespace detail::two_phase

GlobalTransaction::GlobalTransaction(std::unique_ptr<two_phase::GlobalSession> session)
    : session_(std::move(session)) {}

GlobalTransaction::GlobalTransaction(GlobalTransaction&& other) noexcept = default;

GlobalTransaction& GlobalTransaction::operator=(GlobalTransaction&& other) noexcept {
  GlobalTransaction taken{std::move(other)};
  std::swap(session_, taken.session_);
  return *this;
}

GlobalTransaction::~GlobalTransaction() {
  // The transaction is the parent's, and so are the locks that ending it would take.
  if (session_ && session_->client().is_inherited()) {
    std::ignore = session_.release();
  }
}

two_phase::GlobalSession& GlobalTransaction::session() const {
  if (!session_) detail::fail(Errc::misuse, "this global transaction has been moved from");
  session_->client().require_own();
  return *session_;
}

std::string GlobalTransaction::token() const {
  // A forked child may want it, to join through a connection of its own.
  return to_text((session_ ? *session_ : session()).token());
}

void GlobalTransaction::run_region(const Region& region, detail::Body body) {
  session().run(region, body);
}

void GlobalTransaction::run_resource(const std::shared_ptr<Resource>& resource,
                                     detail::FunctionRef<void(const std::string&)> body) {
  session().run(resource, body);
}

void GlobalTransaction::commit() { session().commit(); }

void GlobalTransaction::abort() { session().abort({Errc::aborted, "abort was called"}); }

Coordinator Coordinator::connect(const std::filesystem::path& directory,
                                 const CoordinatorOptions& options) {
  Coordinator coordinator;
  coordinator.client_ = two_phase::Client::connect(
      directory, detail::time_left(detail::Deadline::after(options.reconnect_timeout)));
  return coordinator;
}

two_phase::Client& Coordinator::client() const {
  if (!client_) detail::fail(Errc::misuse, "this coordinator handle has been moved from");
  client_->require_own();
  return *client_;
}

GlobalTransaction Coordinator::begin(const GlobalOptions& options) const {
  client();
  return GlobalTransaction{
      two_phase::begin_global(client_, two_phase::deadline_of(options), detail::new_age())};
}

GlobalTransaction Coordinator::join(std::string_view token) const {
  client();
  return GlobalTransaction{std::make_unique<two_phase::GlobalSession>(
      client_, two_phase::require_token(token), std::nullopt)};
}

void Coordinator::run_atomically(const GlobalOptions& options,
                                 detail::FunctionRef<void(GlobalTransaction&)> body) const {
  client();
  if (const auto* context = detail::Context::innermost();
      context != nullptr && context->transaction != nullptr) {
    detail::fail(Errc::misuse,
                 "Coordinator::atomically was called inside a body, which could not undo it; call "
                 "it outside, or from on_commit");
  }
  const detail::Deadline deadline = two_phase::deadline_of(options);
  const std::uint64_t age = detail::new_age();
  for (unsigned reruns = 0;; ++reruns) {
    GlobalTransaction transaction{two_phase::begin_global(client_, deadline, age)};
    try {
      body(transaction);
      if (!transaction.session().may_have_committed()) transaction.commit();
      return;
    } catch (...) {
      // A callee's conflict reaches the body as whatever its service throws.
      if (!transaction.session_ || client_->is_inherited()) throw;
      transaction.session_->abort({Errc::aborted, "its body threw an exception"});
      if (!transaction.session_->failed_by_conflict()) throw;
    }
    two_phase::pause_before_rerun(reruns, deadline);
    if (deadline.passed()) {
      detail::fail(Errc::timeout, "a global transaction timed out after {} conflicts", reruns + 1);
    }
  }
}

Outcome Coordinator::outcome(std::string_view token) const {
  using two_phase::Status;
  two_phase::Channel& channel = client().channel;
  const two_phase::TransactionId id = two_phase::require_token(token).id;
  const auto deadline = detail::Deadline::after(channel.patience() + two_phase::outcome_patience);
  const auto answer = channel.insist(two_phase::request::Inquire{{}, id}, deadline);
  if (!answer) channel.fail_unanswered();
  switch (answer->status) {
    case Status::active:
    case Status::deciding:
      return Outcome::pending;
    case Status::committed:
      return Outcome::committed;
    case Status::aborted:
      return Outcome::aborted;
    case Status::unrecorded:
      return two_phase::settle_one_phase(answer->sites, id, deadline);
    case Status::forgotten:
      return Outcome::forgotten;
    case Status::foreign:
    case Status::refused:
      break;
  }
  two_phase::fail_foreign(*client_, id);
}

void Coordinator::register_resource(const std::shared_ptr<Resource>& resource) const {
  client().orphans.sweep_now(resource);
}

}  // namespace shmtx
