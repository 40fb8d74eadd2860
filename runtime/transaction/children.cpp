#include "runtime/transaction/children.hpp"

#include "nested/siblings.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

/// While this lives, the parent's handle cannot be used.
class Descent {
 public:
  explicit Descent(Frame& frame) : frame_(frame) {
    if (frame.level >= limits::nesting_depth) {
      fail(Errc::limit_exceeded, "transactions in {} are nested {} deep, which is the limit",
           quote_path(frame.memory().region()), frame.level);
    }
    ++frame.level;
  }
  Descent(const Descent&) = delete;
  Descent& operator=(const Descent&) = delete;
  ~Descent() { --frame_.level; }

 private:
  Frame& frame_;
};

/// Siblings share their locks, so a parallel child leaves this to the frame at the top.
void release_what_children_locked(Frame& frame) noexcept {
  try {
    if (!frame.is_parallel_child) frame.session().drop_unneeded_write_locks();
  } catch (const Error&) {
    // The latch is held up. Keeping the locks until the end is safe.
  }
}

/// Returns false if `body` retried, however it then ended.
bool run_catching_retry(Frame& frame, FunctionRef<void()> body) {
  ++frame.alternatives;
  try {
    body();
    frame.check_running();
  } catch (...) {
    --frame.alternatives;
    if (!std::exchange(frame.retrying, false)) throw;
    return false;
  }
  --frame.alternatives;
  return true;
}

}  // namespace

void run_child(Frame& frame, Body body) {
  const Descent descent{frame};
  Transaction handle = Handles::borrowing(&frame);
  const Context context{frame.session().core(), handle, Context::innermost(frame)};
  frame.workspace().begin_level();
  try {
    body(handle);
    frame.check_running();
  } catch (...) {
    frame.workspace().roll_back_level();
    release_what_children_locked(frame);
    frame.check_running();
    throw;
  }
  frame.workspace().commit_level();
}

void run_composed(Frame& frame, const TransactionOptions& options, Body body) {
  Session& session = frame.session();
  if (options.isolation != Isolation::snapshot && session.isolation() == Isolation::snapshot) {
    fail(Errc::misuse,
         "a serializable atomically on {} was called inside a snapshot one; give both the same",
         quote_path(frame.memory().region()));
  }
  // If the child retries, its time limit stays, and ends the sleep.
  const Deadline outer = frame.deadline;
  frame.deadline = earlier(outer, Deadline::after(options.timeout));
  try {
    run_child(frame, body);
  } catch (...) {
    if (!frame.retrying) frame.deadline = outer;
    throw;
  }
  frame.deadline = outer;
  if (options.durability != Durability::deferred) session.require_sync();
}

void run_alternatives(Frame& frame, Body first, Body second) {
  const Deadline outer = frame.deadline;
  if (run_catching_retry(frame, [&] { run_child(frame, first); })) return;
  const Deadline after_first = std::exchange(frame.deadline, outer);
  frame.check_running();
  try {
    run_child(frame, second);
  } catch (...) {
    if (frame.retrying) frame.deadline = earlier(frame.deadline, after_first);
    throw;
  }
}

void run_parallel_children(Frame& frame, std::size_t count,
                           FunctionRef<void(Transaction&, std::size_t)> body) {
  Session& session = frame.session();
  const RunningBody* const outer = Context::innermost(frame);
  std::mutex mutex;
  Deadline sleep_until = frame.deadline;
  const auto run_one = [&](Workspace& workspace, std::size_t i) {
    Frame child{session, workspace, frame.deadline};
    child.level = frame.level;
    child.is_parallel_child = true;
    Transaction handle = Handles::borrowing(&child);
    const Context context{session.core(), handle, outer};
    if (run_catching_retry(child, [&] { body(handle, i); })) return ChildEnd::committed;
    const std::lock_guard guard{mutex};
    sleep_until = earlier(sleep_until, child.deadline);
    return ChildEnd::retried;
  };

  ChildEnd end{};
  try {
    const Descent descent{frame};
    end = run_siblings(frame.workspace(), count, run_one, [&] { frame.check_running(); });
  } catch (...) {
    release_what_children_locked(frame);
    throw;
  }
  release_what_children_locked(frame);
  if (end == ChildEnd::committed) return;
  frame.deadline = sleep_until;
  retry(frame);
}

void retry(Frame& frame) {
  if (frame.alternatives == 0 && !frame.session().can_rerun()) {
    fail(Errc::misuse,
         "retry in {} would have to sleep, and this transaction cannot run again; wait in "
         "Region::atomically",
         quote_path(frame.memory().region()));
  }
  frame.retrying = true;
  throw Unwind{};
}

}  // namespace shmtx::detail
