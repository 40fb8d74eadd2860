#pragma once

#include "runtime/transaction/session.hpp"

namespace shmtx::detail {

/// A top-level `atomically`. `finishing` is as in `Locker`.
void run_until_committed(Engine& engine, const TransactionOptions& options, Deadline deadline,
                         Body body, std::uint64_t finishing = 0);

/// Commits a transaction that cannot run again, and ends its run whatever happens. Returns its
/// `on_commit` actions.
std::vector<Workspace::Action> commit_once(Session& session);

}  // namespace shmtx::detail
