#include "coordinator/resources/xa_region.hpp"

#include <algorithm>
#include <set>

#include "base/wait.hpp"
#include "coordinator/client/heuristics.hpp"
#include "coordinator/resources/xid.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail::two_phase {
namespace {

int rollback_code_of(const Error& error) {
  last_xa_error() = error.what();
  return error.code() == Errc::conflict  ? XA_RBDEADLOCK
         : error.code() == Errc::timeout ? XA_RBTIMEOUT
                                         : XA_RBOTHER;
}

/// Runs a step that either succeeds, leaves the branch rolled back, or cannot tell.
template <class Step>
int complete_branch(XaRegion::OpenBranch& open, Step step) {
  if (open.rollback_code != XA_OK) return open.rollback_code;
  try {
    return step();
  } catch (const Error& error) {
    if (error.code() == Errc::outcome_unknown) throw;
    return rollback_code_of(error);
  }
}

}  // namespace

std::string& last_xa_error() {
  thread_local std::string text;
  return text;
}

bool XaRegion::is_in_region(const std::string& id) const {
  return std::ranges::count(prepared_branches(region_), id, &PreparedBranch::global_id) > 0 ||
         region_.read([&](const View& view) { return find_heuristic(view, id).has_value(); });
}

bool XaRegion::has_failed() const {
  return Handles::shared_engine(region_)->memory().has_stopped();
}

int XaRegion::refuse(const std::string& id) {
  std::unique_lock lock{mutex_};
  if (open_.contains(id)) return XAER_PROTO;
  lock.unlock();
  return is_in_region(id) ? XAER_PROTO : XAER_NOTA;
}

int XaRegion::start(const std::string& id, std::shared_ptr<OpenBranch>& associated) {
  if (refuse(id) != XAER_NOTA) return XAER_DUPID;
  auto open = std::make_shared<OpenBranch>(region_, id, Deadline::after(timeout_));
  const std::lock_guard guard{mutex_};
  if (!open_.emplace(id, open).second) return XAER_DUPID;
  associated = std::move(open);
  return XA_OK;
}

int XaRegion::join(const std::string& id, long flags, std::shared_ptr<OpenBranch>& associated) {
  std::unique_lock lock{mutex_};
  const auto found = open_.find(id);
  if (found == open_.end()) {
    lock.unlock();
    return refuse(id);
  }
  const std::shared_ptr<OpenBranch> open = found->second;
  // A transaction serves one thread at a time.
  if (open->in_use && (flags & TMNOWAIT) != 0) return XA_RETRY;
  if (!wait_until(released_, lock, open->deadline, [&] { return !open->in_use; })) {
    if (open->rollback_code == XA_OK) open->rollback_code = XA_RBTIMEOUT;
  }
  if ((flags & TMRESUME) != 0) --open->suspensions;
  if (!open_.contains(id)) return XAER_NOTA;
  if (open->rollback_code != XA_OK) return open->rollback_code;
  open->in_use = true;
  associated = open;
  return XA_OK;
}

int XaRegion::end(OpenBranch& open, long flags, bool suspended) {
  int code = (flags & TMFAIL) != 0 ? XA_RBROLLBACK : XA_OK;
  if (!suspended && code == XA_OK) {
    try {
      open.branch.run([](Transaction&) {});  // Throws if the application's work has failed.
    } catch (const Error& error) {
      code = rollback_code_of(error);
    }
  }
  if (!suspended && code != XA_OK) open.branch.abort();
  const std::lock_guard guard{mutex_};
  if (open.rollback_code == XA_OK) open.rollback_code = code;
  if (suspended) {
    --open.suspensions;
  } else {
    open.in_use = false;
    if ((flags & TMSUSPEND) != 0 && open.rollback_code == XA_OK) ++open.suspensions;
    released_.notify_all();
  }
  return open.rollback_code;
}

std::shared_ptr<XaRegion::OpenBranch> XaRegion::take(const std::string& id, int& code) {
  const std::lock_guard guard{mutex_};
  const auto found = open_.find(id);
  code = found == open_.end() ? XAER_NOTA : XAER_PROTO;
  if (found == open_.end() || found->second->in_use || found->second->suspensions > 0) return {};
  found->second->in_use = true;
  return {found->second.get(), [this, id, kept = found->second](OpenBranch* open) {
            const std::lock_guard removing{mutex_};
            open->in_use = false;
            open_.erase(id);
            released_.notify_all();
          }};
}

int XaRegion::prepare(const std::string& id) {
  int code = XA_OK;
  const std::shared_ptr<OpenBranch> open = take(id, code);
  if (!open) return refuse(id);
  return complete_branch(*open, [&] {
    if (!open->branch.prepare(xa_recovery_info)) {
      open->branch.run_commit_actions();  // XA counts it as committed.
      return XA_RDONLY;
    }
    const std::lock_guard guard{mutex_};
    if (open->branch.has_commit_actions()) with_actions_[id] = open_.at(id);
    return XA_OK;
  });
}

int XaRegion::commit_one_phase(const std::string& id) {
  int code = XA_OK;
  const std::shared_ptr<OpenBranch> open = take(id, code);
  if (!open) return refuse(id);
  return complete_branch(*open, [&] {
    open->branch.commit([](Transaction&) {});
    open->branch.run_commit_actions();
    return XA_OK;
  });
}

int XaRegion::finish(const std::string& id, Decision decision) {
  if (decision == Decision::abort) {
    int code = XA_OK;
    if (const std::shared_ptr<OpenBranch> open = take(id, code)) return open->rollback_code;
    if (code != XAER_NOTA) return code;
  } else if (const std::lock_guard guard{mutex_}; open_.contains(id)) {
    return XAER_PROTO;
  }
  const bool finished =
      finish_prepared(region_, id, decision, [](Transaction&) {}, Deadline::after(timeout_));
  std::unique_lock lock{mutex_};
  const auto kept = with_actions_.extract(id);
  lock.unlock();
  if (finished) {
    if (kept && decision == Decision::commit) kept.mapped()->branch.run_commit_actions();
    return XA_OK;
  }
  return region_.atomically([&](Transaction& tx) {
    const std::optional<Heuristic> heuristic = find_heuristic(tx, id);
    if (!heuristic) return XAER_NOTA;
    // Right or wrong, it stays until the manager calls xa_forget.
    if (heuristic->committed != (decision == Decision::commit)) judge_heuristic(tx, id, decision);
    return heuristic->committed ? XA_HEURCOM : XA_HEURRB;
  });
}

int XaRegion::forget(const std::string& id) {
  return region_.atomically([&](Transaction& tx) { return forget_heuristic(tx, id); }) ? XA_OK
                                                                                       : refuse(id);
}

std::vector<XID> XaRegion::recover() {
  std::set<std::string> ids;
  for (const PreparedBranch& branch : prepared_branches(region_)) ids.insert(branch.global_id);
  for (const Heuristic& heuristic : region_.read(list_heuristics)) ids.insert(heuristic.global_id);
  std::vector<XID> xids;
  for (const std::string& id : ids) {
    if (const std::optional<XID> xid = parse_xid(id)) xids.push_back(*xid);
  }
  return xids;
}

}  // namespace shmtx::detail::two_phase
