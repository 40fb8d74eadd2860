// The entry points of `shmtx_xa_switch`: their arguments, and the state that XA keeps per thread.
#include <algorithm>
#include <atomic>
#include <charconv>
#include <optional>
#include <tuple>

#include <shmtx/xa.hpp>

#include "base/descriptor.hpp"
#include "base/fail.hpp"
#include "base/per_process.hpp"
#include "coordinator/resources/xa_region.hpp"
#include "coordinator/resources/xid.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// One thread's use of one rmid.
struct XaThread {
  std::shared_ptr<XaRegion> region;
  std::string associated_id{};
  std::shared_ptr<XaRegion::OpenBranch> associated{};
  std::map<std::string, std::shared_ptr<XaRegion::OpenBranch>> suspended{};
  std::optional<std::vector<XID>> scan{};  ///< What is left of it, last first.
};

/// A manager may call from a thread's last destructors, after ours have closed everything.
thread_local bool xa_thread_has_ended = false;

/// A forked child starts with nothing open, and leaves its parent's state alone.
std::map<int, XaThread>& xa_threads() {
  struct Holder {
    ~Holder() {
      renew();
      xa_thread_has_ended = true;
      // No other thread may end these associations, so the branches could never be rolled back.
      for (auto& [rmid, thread] : *by_rmid) {
        if (thread.associated) thread.region->end(*thread.associated, TMFAIL, false);
        for (auto& [id, open] : thread.suspended) thread.region->end(*open, TMFAIL, true);
      }
    }

    void renew() {
      if (std::exchange(generation, fork_generation) == fork_generation) return;
      std::ignore = by_rmid.release();
      by_rmid = std::make_unique<std::map<int, XaThread>>();
    }

    std::uint32_t generation = fork_generation;
    std::unique_ptr<std::map<int, XaThread>> by_rmid = std::make_unique<std::map<int, XaThread>>();
  };
  thread_local Holder holder;
  holder.renew();
  return *holder.by_rmid;
}

struct XaRegistry {
  std::mutex mutex;
  std::map<int, std::pair<std::string, std::weak_ptr<XaRegion>>> by_rmid;
};

std::shared_ptr<XaRegion> open_xa_region(std::string_view info, int rmid) {
  XaRegistry& registry = per_process<XaRegistry>();
  const std::lock_guard guard{registry.mutex};
  auto& [known_info, known] = registry.by_rmid[rmid];
  if (std::shared_ptr<XaRegion> region = known.lock(); region && !region->has_failed()) {
    if (known_info == info) return region;
    fail(Errc::misuse, "rmid {} is already open as {}", rmid, quote(known_info));
  }
  known_info = info;
  constexpr std::string_view option = "timeout_ms=";
  std::uint32_t timeout_ms = 30'000;
  if (info.starts_with(option)) {
    const auto [end, error] = std::from_chars(info.begin() + option.size(), info.end(), timeout_ms);
    const bool well_formed = error == std::errc{} && end != info.end() && *end == ';';
    info = well_formed ? std::string_view{end + 1, info.end()} : "";
  }
  // Later releases may have more options, so an unknown one is not taken for part of a path.
  const std::size_t word_end = info.find_first_not_of("abcdefghijklmnopqrstuvwxyz_");
  const bool unknown_option = word_end != std::string_view::npos && info[word_end] == '=' &&
                              info.find(';') != std::string_view::npos;
  if (info.empty() || unknown_option) {
    fail(Errc::misuse, "{} is not [timeout_ms=N;]DIRECTORY", quote(known_info));
  }
  const Milliseconds timeout{timeout_ms};
  auto region = std::make_shared<XaRegion>(Region::open(info, {.timeout = timeout}), timeout);
  known = region;
  return region;
}

/// Checks the flags, and turns an exception into `on_failure`.
template <class Call>
int xa_entry(long flags, long allowed, int on_failure, Call call) noexcept {
  if ((flags & TMASYNC) != 0) return XAER_ASYNC;
  if ((flags & ~allowed) != 0) return XAER_INVAL;
  if (xa_thread_has_ended) return XAER_PROTO;
  try {
    return call();
  } catch (const std::exception& error) {
    last_xa_error() = error.what();
    return on_failure;
  }
}

template <class Call>
int xa_branch_entry(const XID* xid, int rmid, long flags, long allowed, Call call) noexcept {
  // XAER_RMFAIL makes the manager come back; XAER_RMERR would tell it that the branch is gone.
  return xa_entry(flags, allowed, XAER_RMFAIL, [&] {
    const auto thread = xa_threads().find(rmid);
    if (thread == xa_threads().end()) return XAER_PROTO;
    const std::optional<std::string> id = global_id_of(xid);
    return id ? call(thread->second, *id) : XAER_INVAL;
  });
}

int xa_open(char* info, int rmid, long flags) {
  return xa_entry(flags, TMNOFLAGS, XAER_RMERR, [&] {
    if (info == nullptr) return XAER_INVAL;
    try {
      std::shared_ptr<XaRegion> region = open_xa_region(info, rmid);
      // After XAER_RMFAIL a manager opens again without closing.
      if (XaThread& thread = xa_threads()[rmid]; thread.region != region)
        thread = {std::move(region)};
    } catch (const Error& error) {
      if (error.code() != Errc::misuse) throw;
      last_xa_error() = error.what();
      return XAER_INVAL;
    }
    return XA_OK;
  });
}

int xa_close(char* /*info*/, int rmid, long flags) {
  return xa_entry(flags, TMNOFLAGS, XAER_RMERR, [&] {
    const auto thread = xa_threads().find(rmid);
    if (thread == xa_threads().end()) return XA_OK;
    if (thread->second.associated || !thread->second.suspended.empty()) return XAER_PROTO;
    xa_threads().erase(thread);
    return XA_OK;
  });
}

int xa_start(XID* xid, int rmid, long flags) {
  const long allowed = TMJOIN | TMRESUME | TMNOWAIT;
  return xa_branch_entry(xid, rmid, flags, allowed, [&](XaThread& thread, const std::string& id) {
    const bool joining = (flags & TMJOIN) != 0;
    const bool resuming = (flags & TMRESUME) != 0;
    if (joining && resuming) return XAER_INVAL;
    if (thread.associated) return XAER_PROTO;
    thread.associated_id = id;
    if (!joining && !resuming) return thread.region->start(id, thread.associated);
    if (resuming != thread.suspended.contains(id)) return thread.region->refuse(id);
    const int code = thread.region->join(id, flags, thread.associated);
    if (code != XA_RETRY) thread.suspended.erase(id);
    return code;
  });
}

int xa_end(XID* xid, int rmid, long flags) {
  const long allowed = TMSUCCESS | TMFAIL | TMSUSPEND;
  return xa_branch_entry(xid, rmid, flags, allowed, [&](XaThread& thread, const std::string& id) {
    if (flags != TMSUCCESS && flags != TMFAIL && flags != TMSUSPEND) return XAER_INVAL;
    if (thread.associated && thread.associated_id == id) {
      const auto open = std::move(thread.associated);
      const int code = thread.region->end(*open, flags, false);
      if (code == XA_OK && flags == TMSUSPEND) thread.suspended[id] = open;
      return code;
    }
    if (flags == TMSUSPEND || !thread.suspended.contains(id)) return thread.region->refuse(id);
    return thread.region->end(*thread.suspended.extract(id).mapped(), flags, true);
  });
}

int xa_rollback(XID* xid, int rmid, long flags) {
  return xa_branch_entry(xid, rmid, flags, TMNOFLAGS, [](XaThread& thread, const std::string& id) {
    return thread.region->finish(id, Decision::abort);
  });
}

int xa_prepare(XID* xid, int rmid, long flags) {
  return xa_branch_entry(xid, rmid, flags, TMNOFLAGS, [](XaThread& thread, const std::string& id) {
    return thread.region->prepare(id);
  });
}

int xa_commit(XID* xid, int rmid, long flags) {
  const long allowed = TMONEPHASE | TMNOWAIT;
  return xa_branch_entry(xid, rmid, flags, allowed, [&](XaThread& thread, const std::string& id) {
    return (flags & TMONEPHASE) != 0 ? thread.region->commit_one_phase(id)
                                     : thread.region->finish(id, Decision::commit);
  });
}

int xa_recover(XID* xids, long count, int rmid, long flags) {
  return xa_entry(flags, TMSTARTRSCAN | TMENDRSCAN, XAER_RMFAIL, [&] {
    const auto thread = xa_threads().find(rmid);
    if (thread == xa_threads().end()) return XAER_PROTO;
    if (count < 0 || (xids == nullptr && count > 0)) return XAER_INVAL;
    std::optional<std::vector<XID>>& scan = thread->second.scan;
    if ((flags & TMSTARTRSCAN) != 0) {
      scan = thread->second.region->recover();
      std::ranges::reverse(*scan);
    }
    if (!scan) return XAER_INVAL;
    int given = 0;
    for (; given < count && !scan->empty(); scan->pop_back()) xids[given++] = scan->back();
    if ((flags & TMENDRSCAN) != 0) scan.reset();
    return given;
  });
}

int xa_forget(XID* xid, int rmid, long flags) {
  return xa_branch_entry(xid, rmid, flags, TMNOFLAGS, [](XaThread& thread, const std::string& id) {
    return thread.region->forget(id);
  });
}

int xa_complete(int* /*handle*/, int* /*result*/, int /*rmid*/, long /*flags*/) {
  return XAER_PROTO;  // No call is ever asynchronous.
}

}  // namespace
}  // namespace shmtx::detail::two_phase

shmtx::Transaction& shmtx::xa_transaction(int rmid) {
  const auto thread = two_phase::xa_threads().find(rmid);
  if (thread == two_phase::xa_threads().end() || !thread->second.associated) {
    detail::fail(Errc::misuse, "this thread has no XA branch at rmid {}; xa_start comes first",
                 rmid);
  }
  return thread->second.associated->branch.transaction();
}

const xa_switch_t shmtx_xa_switch = {
    "shmtx",
    TMNOMIGRATE,
    0,
    shmtx::two_phase::xa_open,
    shmtx::two_phase::xa_close,
    shmtx::two_phase::xa_start,
    shmtx::two_phase::xa_end,
    shmtx::two_phase::xa_rollback,
    shmtx::two_phase::xa_prepare,
    shmtx::two_phase::xa_commit,
    shmtx::two_phase::xa_recover,
    shmtx::two_phase::xa_forget,
    shmtx::two_phase::xa_complete,
};

const char* shmtx_xa_last_error() { return shmtx::two_phase::last_xa_error().c_str(); }
