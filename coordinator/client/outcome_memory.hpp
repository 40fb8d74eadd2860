// The outcomes of global transactions, which a region remembers for an hour. They have two uses. A
// transaction's other regions can ask for its outcome when no coordinator runs. And for a
// transaction that this region committed in one phase, this is the only forced record.
#pragma once

#include <chrono>
#include <optional>

#include <shmtx/coordinator.hpp>

#include "coordinator/protocol/messages.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Empty if the region has no record, which does not mean that the transaction aborted.
std::optional<Decision> recall_outcome(const View& view, TransactionId id);

/// Records `decision`, unless the transaction has an outcome here or may have had one. Returns what
/// holds afterwards. A one-phase commit and an inquirer who wants it aborted both call this, and
/// whoever commits first decides.
Outcome claim_outcome(Transaction& tx, TransactionId id, Decision decision,
                      std::chrono::system_clock::time_point now = std::chrono::system_clock::now());

/// The last act of a branch that commits in one phase. Throws `aborted` if an inquirer came first.
void commit_claim(Transaction& tx, TransactionId id);

}  // namespace shmtx::detail::two_phase
