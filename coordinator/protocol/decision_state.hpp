// What a coordinator must remember across restarts, as the sum of its log's records.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <variant>
#include <vector>

#include "coordinator/protocol/messages.hpp"
#include "coordinator/protocol/outcome_page.hpp"

namespace shmtx::detail::two_phase {

namespace record {

/// Forced. Sequences below `limit` may be handed out; a successor starts there.
struct Reserved {
  Sequence limit = 0;
  static auto fields(auto& self) { return std::tie(self.limit); }
};

/// Forced. The commit point of a transaction with prepared branches at these sites.
struct Decided {
  Sequence sequence = 0;
  std::vector<Site> sites;
  static auto fields(auto& self) { return std::tie(self.sequence, self.sites); }
};

struct Acknowledged {
  Sequence sequence = 0;
  Site site;
  static auto fields(auto& self) { return std::tie(self.sequence, self.site); }
};

/// An outcome that no prepared branch depends on, kept only for those who ask.
struct Ended {
  Sequence sequence = 0;
  bool committed = false;
  static auto fields(auto& self) { return std::tie(self.sequence, self.committed); }
};

/// Forced. Transactions in [from, to) may be left to this region to commit in one phase.
struct Delegated {
  Site region;
  Sequence from = 0;
  Sequence to = 0;
  static auto fields(auto& self) { return std::tie(self.region, self.from, self.to); }
};

/// Ties sequences to the coordinator's running time, so that old outcomes can be forgotten. At
/// `clock_ms`, all transactions below `next` had begun and all below `horizon` were forgotten.
struct Marked {
  std::uint64_t clock_ms = 0;
  Sequence next = 0;
  Sequence horizon = 0;
  static auto fields(auto& self) { return std::tie(self.clock_ms, self.next, self.horizon); }
};

/// Stands for many `Decided` and `Ended` in a snapshot.
struct Outcomes {
  std::uint64_t index = 0;
  OutcomePage page{};
  static auto fields(auto& self) { return std::tie(self.index, self.page); }
};

}  // namespace record

using DecisionRecord =
    std::variant<record::Reserved, record::Decided, record::Acknowledged, record::Ended,
                 record::Delegated, record::Marked, record::Outcomes>;

/// Read the fields freely, and change them only through `apply`.
struct DecisionState {
  LogIdentity log{};
  Sequence reserved = 1;
  Sequence horizon = 1;  ///< Outcomes below this sequence have been forgotten.
  Milliseconds clock{0};
  std::deque<record::Marked> marks;  ///< Those above the horizon, oldest first.
  std::map<std::uint64_t, OutcomePage> outcomes;
  std::map<Sequence, std::vector<Site>> unacknowledged;  ///< These outlive the horizon.
  /// The regions that may have committed a transaction in one phase, and for which sequences.
  std::map<Site, record::Delegated> delegates;

  void apply(const DecisionRecord& change);

  /// Records that rebuild this from nothing.
  std::vector<DecisionRecord> snapshot() const;

  std::optional<Decision> outcome(Sequence sequence) const;
};

}  // namespace shmtx::detail::two_phase
