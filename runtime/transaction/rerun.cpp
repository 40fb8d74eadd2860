#include "runtime/transaction/rerun.hpp"

#include <cxxabi.h>

#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

/// Whatever a body throws after a conflict or a retry is the echo of that, and is dropped.
void run_body(Session& session, Body body) {
  const Context context{session.engine(), session.handle(), nullptr};
  try {
    body(session.handle());
  } catch (const abi::__forced_unwind&) {
    throw;
  } catch (...) {
    if (!session.run().failure.is_conflict() && !session.accessor().retrying) throw;
  }
}

}  // namespace

void run_until_committed(Engine& engine, const TransactionOptions& options, Deadline deadline,
                         Body body, std::uint64_t finishing) {
  std::vector<Workspace::Action> actions;
  {
    const SessionLease session = take_session();
    session->configure(engine, options, deadline);
    session->run().locker.finishing = finishing;
    for (;;) {
      session->begin_run();
      run_body(*session, body);
      engine.memory().check_usable();
      if (!session->run().failure.is_conflict()) {
        session->run().failure.check();
        if (session->accessor().retrying) {
          session->await_change();
          continue;
        }
        if (session->committer().try_commit()) break;
      }
      session->prepare_rerun();
    }
    actions = session->end_run();
    session->committer().acknowledge();
  }
  run_actions(actions);
}

std::vector<Workspace::Action> commit_once(Session& session) {
  try {
    session.run().failure.check();
    if (!session.committer().try_commit()) {
      std::rethrow_exception(
          session.run().count_conflict("another has changed or locked an object that it used"));
    }
  } catch (...) {
    session.end_run();
    throw;
  }
  std::vector<Workspace::Action> actions = session.end_run();
  session.committer().acknowledge();
  return actions;
}

}  // namespace shmtx::detail
