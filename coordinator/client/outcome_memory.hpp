// The outcomes that a region remembers for an hour: for a transaction's other regions, when no
// coordinator runs, and for transactions that it committed in one phase, of which it holds the only
// forced record.
#pragma once

#include <chrono>
#include <optional>

#include <shmtx/coordinator.hpp>

#include "coordinator/protocol/messages.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Empty says nothing about the outcome.
std::optional<Decision> recall_outcome(const View& view, TransactionId id);

/// Records `decision`, unless the transaction has an outcome here or may have had one. Returns what
/// holds afterwards. A one-phase commit and an inquirer who wants it aborted both call this, and
/// whoever commits first decides.
Outcome claim_outcome(Transaction& tx, TransactionId id, Decision decision,
                      std::chrono::system_clock::time_point now = std::chrono::system_clock::now());

/// The last act of a branch that commits in one phase. Throws `aborted` if an inquirer came first.
void commit_claim(Transaction& tx, TransactionId id);

}  // namespace shmtx::detail::two_phase
