// A region's side of a global transaction. The runtime keeps branches, their locks and their
// durable records; it knows nothing of coordinators or protocols.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <shmtx/region.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "base/deadline.hpp"
#include "runtime/transaction/decision.hpp"

namespace shmtx::detail {

using Body = FunctionRef<void(Transaction&)>;

struct GlobalIdentity {
  /// Any bytes. Branches with equal ids are finished together, and may not touch one object unless
  /// both only read it (`misuse`, at once).
  std::string id;

  /// From `new_age`, kept across reruns. A branch that has waited a little for an older global
  /// transaction, directly or through local ones, gives up with `conflict`. That breaks every
  /// deadlock across regions.
  std::uint64_t age;
};

/// Comparable across the processes of a host. Smaller is older.
std::uint64_t new_age();

/// A serializable transaction that locks whatever it uses. Any thread may drive it, one at a time.
/// It keeps its region open. Dropping it before `prepare` aborts it; after, it changes nothing.
class Branch {
 public:
  /// `deadline` ends every wait up to and including `prepare`.
  Branch(const Region& region, const GlobalIdentity& identity, Deadline deadline);
  Branch(const Branch&) = delete;
  Branch& operator=(const Branch&) = delete;
  ~Branch();

  /// Runs `body` once. Any exception, `conflict` included, aborts the branch and passes through.
  void run(Body body);

  /// For use between XA's start and end, in place of `run`.
  Transaction& transaction();

  /// Safe from any thread at any time: makes a `run` that waits for a lock throw `aborted`.
  void interrupt() noexcept;

  bool is_read_only() const;

  /// Forces a record of the writes, the locks and `recovery_info`. The branch then belongs to the
  /// region: it keeps its locks through deaths and restarts, until `finish_prepared`. A read-only
  /// branch logs nothing: it waits until what it read is durable, lets go, and returns false.
  bool prepare(std::string_view recovery_info);

  /// Commits in one phase, durably. `also` runs first, as a last `run` that never gives way: it
  /// must take its locks in an order that cannot deadlock.
  void commit(Body also);
  void abort() noexcept;

  /// Runs the `on_commit` actions, once. Call it when the global transaction has committed.
  void run_commit_actions() noexcept;

  /// After `prepare` or `commit`.
  bool has_commit_actions() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

struct PreparedBranch {
  std::string global_id;
  std::string recovery_info;
  std::chrono::system_clock::time_point prepared_at;
  std::vector<ObjectId> read;     ///< Locked against writers.
  std::vector<ObjectId> written;  ///< Locked against all but snapshot readers.
  bool orphaned;                  ///< No `Branch` in any process stands for it any more.
};

/// Those whose record is committed. Each is durable when this returns.
std::vector<PreparedBranch> prepared_branches(const Region& region);

/// Applies or drops every prepared branch of `global_id` in one durable commit, in which `also`
/// runs too (perhaps several times, like any body). Any process may call it, and several at once.
/// Returns false, without running `also`, if there is no such branch; an earlier finish is then
/// durable.
bool finish_prepared(const Region& region, std::string_view global_id, Decision decision, Body also,
                     Deadline deadline = {});

/// A region has a few objects from birth, zero at first, where the layers above keep what they must
/// remember. They have no names and users cannot see them.
inline constexpr std::size_t system_root_count = 15;
const ObjectId& read_system_root(const View& view, std::size_t root);
ObjectId& write_system_root(Transaction& tx, std::size_t root);

/// Made when the region is created, and different in a backup.
std::uint64_t region_identity(const Region& region);

/// Absolute and free of links, as it was when this process opened it.
const std::filesystem::path& region_path(const Region& region);

/// Another handle to the same region.
Region share(const Region& region);

/// Called for a region that has prepared branches: once before `open` returns, and then about every
/// 100 ms on a thread of the region's. It should return soon; what it throws is dropped. It must
/// not keep the handle, nor share it.
using BranchResolver = void (*)(const Region& region);

}  // namespace shmtx::detail
