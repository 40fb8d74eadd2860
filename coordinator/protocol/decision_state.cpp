#include "coordinator/protocol/decision_state.hpp"

#include <algorithm>

namespace shmtx::detail::two_phase {
namespace {

void enter_record(DecisionState& decisions, const record::Reserved& change) {
  decisions.reserved = std::max(decisions.reserved, change.limit);
}

void enter_record(DecisionState& decisions, const record::Ended& change) {
  if (change.sequence < decisions.horizon) return;
  decisions.outcomes[change.sequence / OutcomePage::capacity].set(
      change.sequence, change.committed ? Decision::commit : Decision::abort);
}

void enter_record(DecisionState& decisions, const record::Decided& change) {
  decisions.unacknowledged[change.sequence] = change.sites;
  enter_record(decisions, record::Ended{change.sequence, true});
}

void enter_record(DecisionState& decisions, const record::Acknowledged& change) {
  const auto found = decisions.unacknowledged.find(change.sequence);
  if (found == decisions.unacknowledged.end()) return;
  std::erase(found->second, change.site);
  if (found->second.empty()) decisions.unacknowledged.erase(found);
}

void enter_record(DecisionState& decisions, const record::Delegated& change) {
  record::Delegated& range = decisions.delegates.try_emplace(change.region, change).first->second;
  range.from = std::min(range.from, change.from);
  range.to = std::max(range.to, change.to);
}

void enter_record(DecisionState& decisions, record::Marked change) {
  constexpr std::uint64_t latest_ms = std::uint64_t{1} << 60;  // Leaves room to add to it.
  change.clock_ms = std::min(change.clock_ms, latest_ms);
  decisions.clock = Milliseconds{change.clock_ms};
  decisions.horizon = std::max(decisions.horizon, change.horizon);
  if (decisions.marks.empty() || decisions.marks.back().next < change.next) {
    decisions.marks.push_back(change);
  }
  while (!decisions.marks.empty() && decisions.marks.front().next <= decisions.horizon) {
    decisions.marks.pop_front();
  }
  decisions.outcomes.erase(
      decisions.outcomes.begin(),
      decisions.outcomes.lower_bound(decisions.horizon / OutcomePage::capacity));
  std::erase_if(decisions.delegates,
                [&](const auto& delegate) { return delegate.second.to <= decisions.horizon; });
}

void enter_record(DecisionState& decisions, const record::Outcomes& change) {
  decisions.outcomes[change.index] = change.page;
}

}  // namespace

void DecisionState::apply(const DecisionRecord& change) {
  std::visit([this](const auto& kind) { enter_record(*this, kind); }, change);
}

std::vector<DecisionRecord> DecisionState::snapshot() const {
  std::vector<DecisionRecord> records{marks.begin(), marks.end()};
  records.emplace_back(record::Marked{static_cast<std::uint64_t>(clock.count()), horizon, horizon});
  records.emplace_back(record::Reserved{reserved});
  for (const auto& [index, page] : outcomes) records.emplace_back(record::Outcomes{index, page});
  for (const auto& [sequence, sites] : unacknowledged) {
    records.emplace_back(record::Decided{sequence, sites});
  }
  for (const auto& [region, range] : delegates) records.emplace_back(range);
  return records;
}

std::optional<Decision> DecisionState::outcome(Sequence sequence) const {
  if (unacknowledged.contains(sequence)) return Decision::commit;
  const auto found = outcomes.find(sequence / OutcomePage::capacity);
  return sequence < horizon || found == outcomes.end() ? std::nullopt : found->second.get(sequence);
}

}  // namespace shmtx::detail::two_phase
