#include "coordinator/protocol/decision_state.hpp"

#include <algorithm>

namespace shmtx::detail::two_phase {
namespace {

void enter_record(Ledger& ledger, const record::Reserved& change) {
  ledger.reserved = std::max(ledger.reserved, change.limit);
}

void enter_record(Ledger& ledger, const record::Ended& change) {
  if (change.sequence < ledger.horizon) return;
  ledger.outcomes[change.sequence / OutcomePage::capacity].set(
      change.sequence, change.committed ? Decision::commit : Decision::abort);
}

void enter_record(Ledger& ledger, const record::Decided& change) {
  ledger.unacknowledged[change.sequence] = change.sites;
  enter_record(ledger, record::Ended{change.sequence, true});
}

void enter_record(Ledger& ledger, const record::Acknowledged& change) {
  const auto found = ledger.unacknowledged.find(change.sequence);
  if (found == ledger.unacknowledged.end()) return;
  std::erase(found->second, change.site);
  if (found->second.empty()) ledger.unacknowledged.erase(found);
}

void enter_record(Ledger& ledger, const record::Delegated& change) {
  record::Delegated& range = ledger.delegates.try_emplace(change.region, change).first->second;
  range.from = std::min(range.from, change.from);
  range.to = std::max(range.to, change.to);
}

void enter_record(Ledger& ledger, record::Marked change) {
  constexpr std::uint64_t latest_ms = std::uint64_t{1} << 60;  // Leaves room to add to it.
  change.clock_ms = std::min(change.clock_ms, latest_ms);
  ledger.clock = Milliseconds{change.clock_ms};
  ledger.horizon = std::max(ledger.horizon, change.horizon);
  if (ledger.marks.empty() || ledger.marks.back().next < change.next) {
    ledger.marks.push_back(change);
  }
  while (!ledger.marks.empty() && ledger.marks.front().next <= ledger.horizon) {
    ledger.marks.pop_front();
  }
  ledger.outcomes.erase(ledger.outcomes.begin(),
                        ledger.outcomes.lower_bound(ledger.horizon / OutcomePage::capacity));
  std::erase_if(ledger.delegates,
                [&](const auto& delegate) { return delegate.second.to <= ledger.horizon; });
}

void enter_record(Ledger& ledger, const record::Outcomes& change) {
  ledger.outcomes[change.index] = change.page;
}

}  // namespace

void Ledger::apply(const LedgerRecord& change) {
  std::visit([this](const auto& kind) { enter_record(*this, kind); }, change);
}

std::vector<LedgerRecord> Ledger::snapshot() const {
  std::vector<LedgerRecord> records{marks.begin(), marks.end()};
  records.emplace_back(record::Marked{static_cast<std::uint64_t>(clock.count()), horizon, horizon});
  records.emplace_back(record::Reserved{reserved});
  for (const auto& [index, page] : outcomes) records.emplace_back(record::Outcomes{index, page});
  for (const auto& [sequence, sites] : unacknowledged) {
    records.emplace_back(record::Decided{sequence, sites});
  }
  for (const auto& [region, range] : delegates) records.emplace_back(range);
  return records;
}

std::optional<Decision> Ledger::outcome(Sequence sequence) const {
  if (unacknowledged.contains(sequence)) return Decision::commit;
  const auto found = outcomes.find(sequence / OutcomePage::capacity);
  return sequence < horizon || found == outcomes.end() ? std::nullopt : found->second.get(sequence);
}

}  // namespace shmtx::detail::two_phase
