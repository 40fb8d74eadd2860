// A region as an XA resource manager: the state rules of its branches. Those not yet prepared live
// in this process; prepared and heuristically completed ones are the region's, for any process.
#pragma once

#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include <shmtx/xa_switch.h>

#include "coordinator/protocol/messages.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Methods return XA's codes, and throw `Error` when the region fails.
class XaRegion {
 public:
  struct OpenBranch {
    OpenBranch(const Region& region, const std::string& id, Deadline limit)
        : deadline(limit), branch(region, {id, new_age()}, limit) {}

    Deadline deadline;
    Branch branch;
    bool in_use = true;  ///< By one thread, which is associated with it or completing it.
    int suspensions = 0;
    int rollback_code = XA_OK;  ///< Anything else: it can only be rolled back.
  };

  XaRegion(Region region, Milliseconds timeout) : region_(std::move(region)), timeout_(timeout) {}

  // Each of these two sets `associated` if it returns XA_OK.
  int start(const std::string& id, std::shared_ptr<OpenBranch>& associated);
  int join(const std::string& id, long flags, std::shared_ptr<OpenBranch>& associated);

  /// Ends the calling thread's association, or if `suspended` its suspension.
  int end(OpenBranch& open, long flags, bool suspended);

  int prepare(const std::string& id);
  int commit_one_phase(const std::string& id);
  int finish(const std::string& id, Decision decision);
  int forget(const std::string& id);
  std::vector<XID> recover();

  /// After a failed flush. Only opening the region again helps.
  bool has_failed() const;

  /// For a call that the branch's state does not allow.
  int refuse(const std::string& id);

 private:
  /// Marks an idle branch as in use, until the result is dropped, which removes it from the table.
  /// So no call finds it missing while it is on its way into the region. With no such branch, sets
  /// `code`, to XAER_NOTA if there is none at all.
  std::shared_ptr<OpenBranch> take(const std::string& id, int& code);
  bool is_in_region(const std::string& id) const;

  Region region_;
  Milliseconds timeout_;
  std::mutex mutex_;
  std::condition_variable released_;
  std::map<std::string, std::shared_ptr<OpenBranch>> open_;

  /// Prepared here, and kept only to run their commit actions.
  std::map<std::string, std::shared_ptr<OpenBranch>> with_actions_;
};

/// What `shmtx_xa_last_error` returns.
std::string& last_xa_error();

}  // namespace shmtx::detail::two_phase
