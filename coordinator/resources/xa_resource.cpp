// `XaResource`, which lets another product's XA resource manager take part in our global
// transactions. xa_switch.cpp is the other direction: a region under another transaction manager.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <mutex>
#include <set>

#include <shmtx/xa.hpp>

#include "base/descriptor.hpp"
#include "base/fail.hpp"

namespace shmtx {
namespace {

constexpr long our_xid_format = 0x73686d78;

/// The part of a branch's name that names its transaction.
constexpr std::size_t our_gtrid_bytes = 40;

XID xid_of_branch(const std::string& branch) {
  if (branch.size() <= our_gtrid_bytes || branch.size() > our_gtrid_bytes + MAXBQUALSIZE) {
    detail::fail(Errc::misuse, "{} is not the name of a branch", detail::quote(branch));
  }
  XID xid{our_xid_format, our_gtrid_bytes, static_cast<long>(branch.size() - our_gtrid_bytes), {}};
  branch.copy(xid.data, branch.size());
  return xid;
}

/// Berkeley DB's recovery keeps an XID's data, and zeroes its format and lengths.
std::optional<std::string> branch_of_xid(const XID& xid) {
  const auto whole = static_cast<long>(::strnlen(xid.data, XIDDATASIZE));
  if (xid.gtrid_length == 0) return std::string(xid.data, xid.data + whole);
  if (xid.formatID != our_xid_format) return std::nullopt;
  return std::string(xid.data,
                     xid.data + std::clamp(xid.gtrid_length + xid.bqual_length, 0L, whole));
}

bool is_rollback_code(int code) { return code >= XA_RBBASE && code <= XA_RBEND; }

std::pair<Errc, const char*> meaning_of_xa_code(int code) {
  if (code == XA_RBDEADLOCK) return {Errc::conflict, "rolled back after a deadlock"};
  if (code == XA_RBTRANSIENT) return {Errc::conflict, "rolled back, and may be run again"};
  if (code == XA_RBTIMEOUT) return {Errc::timeout, "rolled back for taking too long"};
  if (is_rollback_code(code)) return {Errc::aborted, "rolled back"};
  if (code == XAER_RMFAIL || code == XA_RETRY) return {Errc::unavailable, "it is unavailable"};
  if (code == XAER_NOTA) return {Errc::aborted, "it does not know the branch"};
  if (code == XAER_INVAL) return {Errc::misuse, "an argument is invalid"};
  if (code == XAER_PROTO || code == XAER_OUTSIDE) return {Errc::misuse, "the call is out of turn"};
  return {Errc::io, "it failed; see its own log"};
}

}  // namespace

class XaResource::Manager : public std::enable_shared_from_this<Manager> {
 public:
  using Entry = int (*)(XID*, int, long);

  Manager(std::string name, const xa_switch_t& table, std::string open_string,
          std::string close_string)
      : entries(table),
        name_(std::move(name)),
        open_string_(std::move(open_string)),
        close_string_(std::move(close_string)) {}

  /// XA has each thread open the manager for itself.
  void open_for_this_thread() {
    if (generation_ != detail::fork_generation) {
      detail::fail(Errc::misuse, "XA resource {} was inherited across fork; make another",
                   detail::quote(name_));
    }
    if (opened().managers.contains(shared_from_this())) return;
    const std::lock_guard guard{opening_};
    check("xa_open", entries.xa_open_entry(open_string_.data(), rmid, TMNOFLAGS));
    opened().managers.insert(shared_from_this());
  }

  void close_for_this_thread() {
    if (!thread_is_ending() && opened().managers.erase(shared_from_this()) > 0) close();
  }

  int call(Entry entry, const std::string& branch, long flags) {
    open_for_this_thread();
    XID xid = xid_of_branch(branch);
    return note_failure(entry(&xid, rmid, flags));
  }

  /// After `XAER_RMFAIL` the manager counts as closed, and is opened again at the next call.
  int note_failure(int code) {
    if (code == XAER_RMFAIL) close_for_this_thread();
    return code;
  }

  void check(const char* call, int code) const {
    if (code == XA_OK) return;
    const auto [error, meaning] = meaning_of_xa_code(code);
    detail::fail(error, "XA resource {} answered {} with {}: {}", detail::quote(name_), call, code,
                 meaning);
  }

  /// Clears a heuristic outcome from the manager's memory, and reports it unless it is `harmless`.
  void check_completion(const char* call, const std::string& branch, int code, int harmless) {
    if (code == XAER_NOTA) return;
    if (code < XA_HEURMIX || code > XA_HEURHAZ) return check(call, code);
    this->call(entries.xa_forget_entry, branch, TMNOFLAGS);
    if (code != harmless) fail_contradicted(call, code);
  }

  [[noreturn]] void fail_contradicted(const char* call, int code) const {
    throw HeuristicDamage(fmt::format("XA resource {} answered {} with {}: it decided for itself",
                                      detail::quote(name_), call, code));
  }

  /// Whether the branch is new.
  bool remember(const std::string& branch) {
    const std::lock_guard guard{mutex_};
    return started_.insert(branch).second;
  }

  void forget(const std::string& branch) {
    const std::lock_guard guard{mutex_};
    started_.erase(branch);
  }

  const xa_switch_t entries;  ///< A copy: other threads close the manager when they end.
  const int rmid = next_rmid();

  /// Some managers keep one recovery cursor for all threads.
  std::mutex scanning;

 private:
  struct Opened {
    Opened() = default;
    Opened(const Opened&) = delete;
    Opened& operator=(const Opened&) = delete;
    ~Opened() {
      thread_is_ending() = true;
      for (const auto& manager : managers) manager->close();
    }

    std::set<std::shared_ptr<Manager>> managers;
  };

  static Opened& opened() {
    thread_local Opened instance;
    return instance;
  }

  static bool& thread_is_ending() {
    thread_local bool ending = false;
    return ending;
  }

  /// Far from the small numbers that another transaction manager in the process would use.
  static int next_rmid() {
    static std::atomic<int> last = 0x7368'0000;
    return ++last;
  }

  void close() {
    if (generation_ != detail::fork_generation) return;
    const std::lock_guard guard{opening_};
    entries.xa_close_entry(close_string_.data(), rmid, TMNOFLAGS);
  }

  std::string name_;
  std::string open_string_;
  std::string close_string_;
  std::uint32_t generation_ = detail::fork_generation;
  std::mutex opening_;
  std::mutex mutex_;
  std::set<std::string> started_;
};

XaResource::XaResource(std::string name, const xa_switch_t& manager, std::string open_string,
                       std::string close_string)
    : Resource(std::move(name)),
      manager_(std::make_shared<Manager>(this->name(), manager, std::move(open_string),
                                         std::move(close_string))) {
  if ((manager.flags & TMREGISTER) != 0) {
    detail::fail(Errc::incompatible, "XA resource {} registers dynamically; use its static switch",
                 detail::quote(this->name()));
  }
  manager_->open_for_this_thread();
}

XaResource::~XaResource() { manager_->close_for_this_thread(); }

int XaResource::rmid() const { return manager_->rmid; }

void XaResource::start(const std::string& branch, std::chrono::milliseconds /*time_left*/) {
  manager_->open_for_this_thread();
  const long flags = manager_->remember(branch) ? TMNOFLAGS : TMJOIN;
  manager_->check("xa_start", manager_->call(manager_->entries.xa_start_entry, branch, flags));
}

void XaResource::end(const std::string& branch) {
  manager_->check("xa_end", manager_->call(manager_->entries.xa_end_entry, branch, TMSUCCESS));
}

bool XaResource::prepare(const std::string& branch) {
  const int code = manager_->call(manager_->entries.xa_prepare_entry, branch, TMNOFLAGS);
  manager_->forget(branch);
  if (code != XA_RDONLY) manager_->check("xa_prepare", code);
  return code == XA_OK;
}

void XaResource::commit(const std::string& branch) {
  const int code = manager_->call(manager_->entries.xa_commit_entry, branch, TMNOFLAGS);
  // XAER_RMERR from a commit means that the work was rolled back, if the branch is indeed gone.
  if (is_rollback_code(code) ||
      (code == XAER_RMERR && std::ranges::count(recover(), branch) == 0)) {
    manager_->fail_contradicted("xa_commit", code);
  }
  manager_->check_completion("xa_commit", branch, code, XA_HEURCOM);
}

void XaResource::roll_back(const std::string& branch) {
  manager_->open_for_this_thread();
  manager_->forget(branch);
  const int code = manager_->call(manager_->entries.xa_rollback_entry, branch, TMNOFLAGS);
  if (!is_rollback_code(code)) manager_->check_completion("xa_rollback", branch, code, XA_HEURRB);
}

std::vector<std::string> XaResource::recover() {
  manager_->open_for_this_thread();
  const std::lock_guard guard{manager_->scanning};
  constexpr int batch_size = 32;
  std::vector<std::string> branches;
  std::array<XID, batch_size> batch{};
  int count = batch_size;
  for (long flags = TMSTARTRSCAN; count == batch_size; flags = TMNOFLAGS) {
    count = manager_->entries.xa_recover_entry(batch.data(), batch_size, rmid(), flags);
    if (count < 0) manager_->check("xa_recover", manager_->note_failure(count));
    for (const XID& xid : std::span{batch.data(), static_cast<std::size_t>(count)}) {
      if (std::optional<std::string> branch = branch_of_xid(xid)) branches.push_back(*branch);
    }
  }
  manager_->entries.xa_recover_entry(batch.data(), 0, rmid(), TMENDRSCAN);
  return branches;
}

}  // namespace shmtx
