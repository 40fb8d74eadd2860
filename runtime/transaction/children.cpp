#include "runtime/transaction/children.hpp"

#include "nested/siblings.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

/// While this lives, the parent's handle cannot be used.
class Descent {
 public:
  explicit Descent(ObjectAccessor& accessor) : accessor_(accessor) {
    if (accessor.level >= limits::nesting_depth) {
      fail(Errc::limit_exceeded, "transactions in {} are nested {} deep, which is the limit",
           quote_path(accessor.memory().region()), accessor.level);
    }
    ++accessor.level;
  }
  Descent(const Descent&) = delete;
  Descent& operator=(const Descent&) = delete;
  ~Descent() { --accessor_.level; }

 private:
  ObjectAccessor& accessor_;
};

/// Siblings share their locks, so a parallel child leaves this to the top level.
void release_what_children_locked(ObjectAccessor& accessor) noexcept {
  try {
    if (!accessor.is_parallel_child)
      accessor.session().concurrency().drop_unneeded_write_locks(accessor.deadline);
  } catch (const Error&) {
    // The latch is held up. Keeping the locks until the end is safe.
  }
}

/// Returns false if `body` retried, however it then ended.
bool run_catching_retry(ObjectAccessor& accessor, FunctionRef<void()> body) {
  ++accessor.alternatives;
  try {
    body();
    accessor.check_running();
  } catch (...) {
    --accessor.alternatives;
    if (!std::exchange(accessor.retrying, false)) throw;
    return false;
  }
  --accessor.alternatives;
  return true;
}

}  // namespace

void run_child(ObjectAccessor& accessor, Body body) {
  const Descent descent{accessor};
  Transaction handle = Handles::borrowing(&accessor);
  const Context context{accessor.session().engine(), handle, Context::innermost(accessor)};
  accessor.workspace().begin_level();
  try {
    body(handle);
    accessor.check_running();
  } catch (...) {
    accessor.workspace().roll_back_level();
    release_what_children_locked(accessor);
    accessor.check_running();
    throw;
  }
  accessor.workspace().commit_level();
}

void run_composed(ObjectAccessor& accessor, const TransactionOptions& options, Body body) {
  Session& session = accessor.session();
  if (options.isolation != Isolation::snapshot &&
      session.run().options.isolation == Isolation::snapshot) {
    fail(Errc::misuse,
         "a serializable atomically on {} was called inside a snapshot one; give both the same",
         quote_path(accessor.memory().region()));
  }
  // If the child retries, its time limit stays, and ends the sleep.
  const Deadline outer = accessor.deadline;
  accessor.deadline = earlier(outer, Deadline::after(options.timeout));
  try {
    run_child(accessor, body);
  } catch (...) {
    if (!accessor.retrying) accessor.deadline = outer;
    throw;
  }
  accessor.deadline = outer;
  if (options.durability != Durability::deferred) session.run().sync = true;
}

void run_alternatives(ObjectAccessor& accessor, Body first, Body second) {
  const Deadline outer = accessor.deadline;
  if (run_catching_retry(accessor, [&] { run_child(accessor, first); })) return;
  const Deadline after_first = std::exchange(accessor.deadline, outer);
  accessor.check_running();
  try {
    run_child(accessor, second);
  } catch (...) {
    if (accessor.retrying) accessor.deadline = earlier(accessor.deadline, after_first);
    throw;
  }
}

void run_parallel_children(ObjectAccessor& accessor, std::size_t count,
                           FunctionRef<void(Transaction&, std::size_t)> body) {
  Session& session = accessor.session();
  const RunningBody* const outer = Context::innermost(accessor);
  std::mutex mutex;
  Deadline sleep_until = accessor.deadline;
  const auto run_one = [&](Workspace& workspace, std::size_t i) {
    ObjectAccessor child{session, workspace, accessor.deadline};
    child.level = accessor.level;
    child.is_parallel_child = true;
    Transaction handle = Handles::borrowing(&child);
    const Context context{session.engine(), handle, outer};
    if (run_catching_retry(child, [&] { body(handle, i); })) return ChildEnd::committed;
    const std::lock_guard guard{mutex};
    sleep_until = earlier(sleep_until, child.deadline);
    return ChildEnd::retried;
  };

  ChildEnd end{};
  try {
    const Descent descent{accessor};
    end = run_siblings(accessor.workspace(), count, run_one, [&] { accessor.check_running(); });
  } catch (...) {
    release_what_children_locked(accessor);
    throw;
  }
  release_what_children_locked(accessor);
  if (end == ChildEnd::committed) return;
  accessor.deadline = sleep_until;
  retry(accessor);
}

void retry(ObjectAccessor& accessor) {
  if (accessor.alternatives == 0 && !accessor.session().run().can_rerun) {
    fail(Errc::misuse,
         "retry in {} would have to sleep, and this transaction cannot run again; wait in "
         "Region::atomically",
         quote_path(accessor.memory().region()));
  }
  accessor.retrying = true;
  throw Unwind{};
}

}  // namespace shmtx::detail
