// Decisions that an operator made in a coordinator's place. A region keeps each until it proves
// right or the operator dismisses it. They are never passed on to other regions.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "coordinator/client/recovery_info.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

inline constexpr std::size_t heuristic_limit = 4096;

struct Heuristic {
  std::string global_id;
  RecoveryInfo recovery_info;  ///< Empty for a branch that no coordinator of ours decides.
  bool committed = false;
  bool wrong = false;  ///< The true outcome is known, and is the opposite.

  static auto fields(auto& self) {
    return std::tie(self.global_id, self.recovery_info, self.committed, self.wrong);
  }
};

std::vector<Heuristic> list_heuristics(const View& view);
std::optional<Heuristic> find_heuristic(const View& view, const std::string& global_id);

/// Finishes the prepared branches of `global_id` and records that. False if there are none.
bool decide_heuristically(const Region& region, const std::string& global_id, Decision decision);

/// Drops the record if it matches the true outcome. Otherwise marks it wrong and returns true.
bool judge_heuristic(Transaction& tx, const std::string& global_id, Decision outcome);

/// False if there is no such record.
bool forget_heuristic(Transaction& tx, const std::string& global_id);

}  // namespace shmtx::detail::two_phase
