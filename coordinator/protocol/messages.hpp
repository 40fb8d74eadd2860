// The vocabulary of two-phase commit. `fields` gives a struct's order on the wire and on disk, and
// a variant's index is its tag there, so both may only be added to, under a new version.
#pragma once

#include <chrono>
#include <compare>
#include <cstdint>
#include <string>
#include <tuple>
#include <variant>
#include <vector>

#include <shmtx/error.hpp>

namespace shmtx::detail::two_phase {

using Milliseconds = std::chrono::milliseconds;

/// Numbers the transactions of one log, from 1. Never used twice.
using Sequence = std::uint64_t;

enum class LogIdentity : std::uint64_t {};
enum class BranchId : std::uint64_t { none };
enum class RequestId : std::uint64_t { none };

struct TransactionId {
  LogIdentity log{};
  Sequence sequence = 0;

  auto operator<=>(const TransactionId&) const = default;
  static auto fields(auto& self) { return std::tie(self.log, self.sequence); }
};

enum class SiteKind : std::uint8_t { region, resource, last = resource };

/// What is finished as one: all of a transaction's branches in a region, or one in a resource.
struct Site {
  SiteKind kind = SiteKind::region;
  std::uint64_t identity = 0;  ///< The region's, or the `BranchId` in a resource.
  std::string name;            ///< The region's path, or the resource's name.

  auto operator<=>(const Site&) const = default;
  static auto fields(auto& self) { return std::tie(self.kind, self.identity, self.name); }
};

/// Names one branch of a transaction, and where it runs.
struct Enlistment {
  BranchId branch{};
  Site site;

  static auto fields(auto& self) { return std::tie(self.branch, self.site); }
};

/// Why a transaction was rolled back, or a request refused.
struct Cause {
  Errc code = Errc::aborted;
  std::string text;

  static auto fields(auto& self) { return std::tie(self.code, self.text); }
};

/// What a coordinator knows of a transaction.
enum class Status : std::uint8_t {
  active,      ///< Branches may run.
  deciding,    ///< The commit has started.
  committed,   ///< `Answer::sites` have yet to acknowledge it.
  aborted,     ///< Recorded, or presumed.
  unrecorded,  ///< Aborted, unless one of `Answer::sites` committed it in one phase.
  forgotten,   ///< Long over. If it committed, every site has acknowledged that.
  foreign,     ///< This log did not begin it.
  refused,     ///< The request failed for `Answer::cause`.
  last = refused,
};

/// A branch's vote: its answer to `Prepare`.
enum class Ballot : std::uint8_t {
  prepared,
  read_only,
  refused,
  committed,  ///< In one phase.
  unknown,    ///< A commit in one phase may or may not have happened.
  last = unknown,
};

/// Messages to the coordinator. Those with a `request` get an `Answer` that repeats it.
namespace request {

struct Begin {
  RequestId request{};
  std::uint32_t timeout_ms = 0;
  static auto fields(auto& self) { return std::tie(self.request, self.timeout_ms); }
};

/// A joined branch starts its `run`th run.
struct Enter {
  RequestId request{};
  TransactionId id;
  Enlistment who;
  std::uint32_t run = 0;
  static auto fields(auto& self) { return std::tie(self.request, self.id, self.who, self.run); }
};

/// That run has ended. The coordinator aborts a commit that comes between `Enter` and `Leave`.
struct Leave {
  RequestId request{};
  TransactionId id;
  BranchId branch{};
  std::uint32_t run = 0;
  static auto fields(auto& self) { return std::tie(self.request, self.id, self.branch, self.run); }
};

/// Asks for the commit. It lists the initiator's own branches, which therefore need no `Enter` or
/// `Leave`. May be repeated.
struct Commit {
  RequestId request{};
  TransactionId id;
  std::vector<Enlistment> own;
  static auto fields(auto& self) { return std::tie(self.request, self.id, self.own); }
};

struct Abort {
  RequestId request{};
  TransactionId id;
  Cause cause;
  static auto fields(auto& self) { return std::tie(self.request, self.id, self.cause); }
};

struct Inquire {
  RequestId request{};
  TransactionId id;
  static auto fields(auto& self) { return std::tie(self.request, self.id); }
};

struct Vote {
  TransactionId id;
  BranchId branch{};
  Ballot ballot{};
  Cause cause;
  static auto fields(auto& self) { return std::tie(self.id, self.branch, self.ballot, self.cause); }
};

/// The site durably holds the outcome, or else an operator's decision to the contrary.
struct Acknowledge {
  TransactionId id;
  Site site;
  bool contradicted = false;
  static auto fields(auto& self) { return std::tie(self.id, self.site, self.contradicted); }
};

/// The sender can finish branches in the resource of this name.
struct Offer {
  std::string resource;
  static auto fields(auto& self) { return std::tie(self.resource); }
};

}  // namespace request

using Request =
    std::variant<request::Begin, request::Enter, request::Leave, request::Commit, request::Abort,
                 request::Inquire, request::Vote, request::Acknowledge, request::Offer>;

/// Messages from the coordinator.
namespace notice {

struct Answer {
  RequestId request{};
  TransactionId id;
  Status status{};
  std::uint32_t time_left_ms = 0;
  Cause cause;  ///< With `committed`, any text reports a contradicted site.
  std::vector<Site> sites;
  static auto fields(auto& self) {
    return std::tie(self.request, self.id, self.status, self.time_left_ms, self.cause, self.sites);
  }
};

struct Prepare {
  TransactionId id;
  BranchId branch{};
  bool alone = false;               ///< Commit in one phase instead.
  std::vector<Site> other_regions;  ///< Whom to ask for the outcome if no coordinator answers.
  static auto fields(auto& self) {
    return std::tie(self.id, self.branch, self.alone, self.other_regions);
  }
};

/// The transaction has committed. The receiver need not be the one that ran the branch.
struct Apply {
  TransactionId id;
  Site site;
  static auto fields(auto& self) { return std::tie(self.id, self.site); }
};

/// Covers all of the receiver's branches, and is not acknowledged.
struct RollBack {
  TransactionId id;
  Cause cause;
  static auto fields(auto& self) { return std::tie(self.id, self.cause); }
};

}  // namespace notice

using Notice = std::variant<notice::Answer, notice::Prepare, notice::Apply, notice::RollBack>;

}  // namespace shmtx::detail::two_phase

namespace shmtx {
namespace two_phase = detail::two_phase;
}  // namespace shmtx
