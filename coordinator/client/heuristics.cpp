#include "coordinator/client/heuristics.hpp"

#include <algorithm>

#include <shmtx/map.hpp>

#include "base/codec.hpp"
#include "base/fail.hpp"
#include "coordinator/client/system_roots.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// Encoded records by global id.
using HeuristicTable = Map<std::string, std::string>;

HeuristicTable take_heuristics(Transaction& tx) {
  return take_at_root<HeuristicTable>(tx, SystemRoot::heuristics,
                                      [&] { return HeuristicTable::create(tx); });
}

Heuristic decode_heuristic(const std::string& bytes) {
  std::optional<Heuristic> heuristic = decode<Heuristic>(bytes);
  if (!heuristic) fail(Errc::corrupt, "the record of a heuristic decision is malformed");
  return std::move(*heuristic);
}

}  // namespace

std::vector<Heuristic> list_heuristics(const View& view) {
  std::vector<Heuristic> all;
  if (const auto* table = find_at_root<HeuristicTable>(view, SystemRoot::heuristics)) {
    for (const auto& [id, bytes] : table->all(view)) all.push_back(decode_heuristic(bytes));
  }
  return all;
}

std::optional<Heuristic> find_heuristic(const View& view, const std::string& global_id) {
  const auto* table = find_at_root<HeuristicTable>(view, SystemRoot::heuristics);
  const std::optional<std::string> bytes =
      table != nullptr ? table->get(view, global_id) : std::nullopt;
  return bytes ? std::optional{decode_heuristic(*bytes)} : std::nullopt;
}

bool decide_heuristically(const Region& region, const std::string& global_id, Decision decision) {
  const std::vector<PreparedBranch> prepared = prepared_branches(region);
  const auto branch = std::ranges::find(prepared, global_id, &PreparedBranch::global_id);
  if (branch == prepared.end()) return false;
  const Heuristic heuristic{global_id,
                            parse_recovery_info(branch->recovery_info).value_or(RecoveryInfo{}),
                            decision == Decision::commit};
  return finish_prepared(region, global_id, decision, [&](Transaction& tx) {
    const HeuristicTable table = take_heuristics(tx);
    if (table.size(tx) >= heuristic_limit) {
      fail(Errc::limit_exceeded,
           "{} holds {} heuristic decisions; dismiss some with `shmtx resolve --forget`",
           quote_path(region_path(region)), heuristic_limit);
    }
    table.put(tx, global_id, encode(heuristic));
  });
}

bool judge_heuristic(Transaction& tx, const std::string& global_id, Decision outcome) {
  std::optional<Heuristic> heuristic = find_heuristic(tx, global_id);
  if (!heuristic) return false;
  if (heuristic->committed == (outcome == Decision::commit)) {
    forget_heuristic(tx, global_id);
    return false;
  }
  heuristic->wrong = true;
  take_heuristics(tx).put(tx, global_id, encode(*heuristic));
  return true;
}

bool forget_heuristic(Transaction& tx, const std::string& global_id) {
  return find_heuristic(tx, global_id) && take_heuristics(tx).erase(tx, global_id);
}

}  // namespace shmtx::detail::two_phase
