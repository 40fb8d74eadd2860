// A snapshot is the timestamp of a commit: its reader sees, of each object, the newest version that
// is no later. The reader publishes it in its slot, where the garbage collector finds it and keeps
// those versions.
#pragma once

#include "runtime/memory/layout.hpp"

namespace shmtx::detail {

/// The newest state, whether or not it is durable. Transactions start from this.
Timestamp publish_latest_snapshot(const Header& header, Slot& slot);

struct StableSnapshot {
  Timestamp snapshot;
  Timestamp await;  ///< What must be durable before the snapshot is shown.
};

/// For `read`: a state with every acknowledged commit and, after the wait, no `sync` commit that a
/// power cut could take back.
StableSnapshot publish_stable_snapshot(const Header& header, Slot& slot);

}  // namespace shmtx::detail
