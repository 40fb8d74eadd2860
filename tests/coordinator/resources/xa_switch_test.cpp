// The tests play the transaction manager.
#include <csignal>
#include <cstring>
#include <shmtx/xa.hpp>

#include "coordinator/client/heuristics.hpp"
#include "coordinator/rig.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::test {
namespace {

class XaSwitch : public testing::Test {
 protected:
  static constexpr int rmid = 3;

  void TearDown() override { close(); }

  static XID xid(int number) {
    XID id{7, 4, 2, {'g', '\0', '\xff', static_cast<char>(number), 'b', 'q'}};
    return id;
  }

  int open(const std::string& prefix = "") const {
    std::string info = prefix + (scratch / "region").string();
    return shmtx_xa_switch.xa_open_entry(info.data(), rmid, TMNOFLAGS);
  }
  static int close() { return shmtx_xa_switch.xa_close_entry(nullptr, rmid, TMNOFLAGS); }

  static int call(int (*entry)(XID*, int, long), int number, long flags) {
    XID id = xid(number);
    return entry(&id, rmid, flags);
  }
  static int start(int n, long flags = 0) { return call(shmtx_xa_switch.xa_start_entry, n, flags); }
  static int end(int n, long flags = TMSUCCESS) {
    return call(shmtx_xa_switch.xa_end_entry, n, flags);
  }
  static int prepare(int n) { return call(shmtx_xa_switch.xa_prepare_entry, n, 0); }
  static int commit(int n, long flags = 0) {
    return call(shmtx_xa_switch.xa_commit_entry, n, flags);
  }
  static int roll_back(int n) { return call(shmtx_xa_switch.xa_rollback_entry, n, 0); }
  static int forget(int n) { return call(shmtx_xa_switch.xa_forget_entry, n, 0); }

  static int recover(std::span<XID> into, long flags) {
    return shmtx_xa_switch.xa_recover_entry(into.data(), static_cast<long>(into.size()), rmid,
                                            flags);
  }

  static void work(int number, const std::string& name = "counter") {
    require(start(number) == XA_OK, "xa_start works");
    add(xa_transaction(rmid), 1, name);
    require(end(number) == XA_OK, "xa_end works");
  }

  Region region() const { return Region::open(scratch / "region", scratch.options()); }

  Scratch scratch{Scratch::Medium::memory};
};

TEST_F(XaSwitch, CommitsInTwoPhasesOrOneAndRollsBack) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  int actions = 0;
  work(1);
  ASSERT_EQ(start(1, TMJOIN), XA_OK);
  xa_transaction(rmid).on_commit([&] { ++actions; });
  EXPECT_EQ(end(1), XA_OK);
  EXPECT_EQ(prepare(1), XA_OK);
  EXPECT_EQ(counter(view) + actions, 0);
  EXPECT_EQ(commit(1), XA_OK);
  EXPECT_EQ(actions, 1);
  work(2);
  EXPECT_EQ(commit(2, TMONEPHASE), XA_OK);
  work(3);
  EXPECT_EQ(roll_back(3), XA_OK);
  work(3);
  EXPECT_EQ(prepare(3), XA_OK);
  EXPECT_EQ(roll_back(3), XA_OK);

  ASSERT_EQ(start(4), XA_OK);
  EXPECT_EQ(counter(xa_transaction(rmid)), 2);
  EXPECT_EQ(end(4), XA_OK);
  EXPECT_EQ(prepare(4), XA_RDONLY);
  for (const int done : {1, 2, 3, 4}) EXPECT_EQ(commit(done), XAER_NOTA);
}

TEST_F(XaSwitch, OpensAgainAfterTheRegionHasFailed) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  work(1);
  ASSERT_EQ(prepare(1), XA_OK);
  detail::Handles::engine(view).memory().fail_stop(Errc::io, "a flush failed");
  EXPECT_EQ(commit(1), XAER_RMFAIL);
  const Region recovered = region();
  ASSERT_EQ(open(), XA_OK);
  EXPECT_EQ(commit(1), XA_OK);
  EXPECT_EQ(counter(recovered), 1);
}

TEST_F(XaSwitch, ABranchWhoseThreadHasEndedCanBeRolledBack) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  std::thread{[&] {
    ASSERT_EQ(open(), XA_OK);
    ASSERT_EQ(start(1), XA_OK);
    add(xa_transaction(rmid), 1);
  }}.join();
  EXPECT_EQ(roll_back(1), XA_RBROLLBACK);
  view.atomically(adding(5));
  EXPECT_EQ(counter(view), 5);
}

TEST_F(XaSwitch, ABranchDoesNotGoMissingWhileItIsPrepared) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  work(1);
  std::jthread preparing;
  detail::Engine& engine = detail::Handles::engine(view);
  engine.group_commit().exclusively({}, [&] {
    preparing = std::jthread{[&] { EXPECT_TRUE(open() == XA_OK && prepare(1) == XA_OK); }};
    await([&] { return engine.header().branches.count.get() == 1; });
    EXPECT_EQ(roll_back(1), XAER_PROTO);
  });
  preparing.join();
  EXPECT_EQ(roll_back(1), XA_OK);
}

TEST_F(XaSwitch, RefusesCallsOutOfTurn) {
  const Region view = region();
  EXPECT_EQ(start(1), XAER_PROTO);
  ASSERT_EQ(open(), XA_OK);
  EXPECT_EQ(open(), XA_OK);
  EXPECT_ERROR(misuse, "xa_start comes first", xa_transaction(rmid));
  for (const int code : {start(1, TMJOIN), start(1, TMRESUME), end(1), prepare(1), commit(1),
                         commit(1, TMONEPHASE), roll_back(1), forget(1)}) {
    EXPECT_EQ(code, XAER_NOTA);
  }
  ASSERT_EQ(start(1), XA_OK);
  add(xa_transaction(rmid), 1);
  for (const int code : {start(2), prepare(1), commit(1, TMONEPHASE), roll_back(1), close()}) {
    EXPECT_EQ(code, XAER_PROTO) << "while associated";
  }
  ASSERT_EQ(end(1, TMSUSPEND), XA_OK);
  for (const int code : {end(1, TMSUSPEND), start(1, TMJOIN), prepare(1), close()}) {
    EXPECT_EQ(code, XAER_PROTO) << "while suspended";
  }
  ASSERT_EQ(start(1, TMRESUME), XA_OK);
  ASSERT_EQ(end(1, TMSUSPEND), XA_OK);
  ASSERT_EQ(end(1), XA_OK);
  for (const int code : {end(1), start(1, TMRESUME), commit(1), forget(1)}) {
    EXPECT_EQ(code, XAER_PROTO) << "while idle";
  }
  EXPECT_EQ(start(1), XAER_DUPID);
  ASSERT_EQ(prepare(1), XA_OK);
  for (const int code : {start(1, TMJOIN), end(1), prepare(1), commit(1, TMONEPHASE), forget(1)}) {
    EXPECT_EQ(code, XAER_PROTO) << "while prepared";
  }
  EXPECT_EQ(start(1), XAER_DUPID);
  EXPECT_EQ(commit(1), XA_OK);
  EXPECT_EQ(counter(view), 1);
}

TEST_F(XaSwitch, RefusesBadArguments) {
  EXPECT_EQ(open("timeout_ms=soon;"), XAER_INVAL);
  EXPECT_EQ(open("timeout=5;"), XAER_INVAL);
  write_file(scratch / "region", "a file");
  EXPECT_EQ(open(), XAER_RMERR);
  EXPECT_THAT(shmtx_xa_last_error(), testing::HasSubstr("region"));
  std::filesystem::remove(scratch / "region");
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  EXPECT_EQ(start(1, TMASYNC), XAER_ASYNC);
  for (const int code : {start(1, TMJOIN | TMRESUME), start(1, TMFAIL), end(1, TMNOFLAGS),
                         end(1, TMSUCCESS | TMFAIL), recover({}, TMNOFLAGS),
                         shmtx_xa_switch.xa_start_entry(nullptr, rmid, 0)}) {
    EXPECT_EQ(code, XAER_INVAL);
  }
  for (XID bad : {XID{-1, 1, 1, {}}, XID{1, 0, 1, {}}, XID{1, 65, 1, {}}, XID{1, 1, 65, {}}}) {
    EXPECT_EQ(shmtx_xa_switch.xa_start_entry(&bad, rmid, 0), XAER_INVAL);
  }
}

TEST_F(XaSwitch, AFailedBranchCanOnlyRollBack) {
  const Region view = region();
  view.atomically(adding(0));
  ASSERT_EQ(open("timeout_ms=500;"), XA_OK);
  ASSERT_EQ(start(1), XA_OK);
  add(xa_transaction(rmid), 1);
  EXPECT_EQ(end(1, TMFAIL), XA_RBROLLBACK);
  EXPECT_EQ(start(1, TMJOIN), XA_RBROLLBACK);
  EXPECT_EQ(prepare(1), XA_RBROLLBACK);
  EXPECT_EQ(roll_back(1), XAER_NOTA);

  work(2);
  ASSERT_EQ(start(3), XA_OK);
  EXPECT_ERROR(conflict, "", add(xa_transaction(rmid), 1));
  EXPECT_EQ(end(3), XA_RBDEADLOCK);
  EXPECT_EQ(commit(3, TMONEPHASE), XA_RBDEADLOCK);
  ASSERT_EQ(prepare(2), XA_OK);
  ASSERT_EQ(start(4), XA_OK);
  EXPECT_ERROR(timeout, "", add(xa_transaction(rmid), 1));
  EXPECT_EQ(end(4), XA_RBTIMEOUT);
  EXPECT_EQ(roll_back(4), XA_RBTIMEOUT);
  EXPECT_EQ(counter(view), 0);
}

TEST_F(XaSwitch, OtherThreadsJoinInTurnAndComplete) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  ASSERT_EQ(start(1), XA_OK);
  std::atomic<bool> refused = false;
  std::thread other{[&] {
    EXPECT_EQ(open(), XA_OK);
    EXPECT_EQ(start(1, TMJOIN | TMNOWAIT), XA_RETRY);
    refused = true;
    ASSERT_EQ(start(1, TMJOIN), XA_OK);
    add(xa_transaction(rmid), 1);
    EXPECT_EQ(end(1), XA_OK);
    EXPECT_EQ(prepare(1), XA_OK);
  }};
  await([&] { return refused.load(); });
  add(xa_transaction(rmid), 1);
  EXPECT_EQ(end(1), XA_OK);
  other.join();
  EXPECT_EQ(commit(1), XA_OK);
  EXPECT_EQ(counter(view), 2);
}

TEST_F(XaSwitch, RecoversADeadProcesssBranchesInBatches) {
  Process manager{[&] {
    const Region view = region();
    for (int n = 0; n < 8; ++n) view.atomically(adding(0, std::to_string(n)));
    require(open() == XA_OK, "xa_open works");
    for (int n = 0; n < 8; ++n) {
      work(n, std::to_string(n));
      require(n == 7 || prepare(n) == XA_OK, "xa_prepare works");
    }
    kill_self();
  }};
  ASSERT_EQ(manager.wait(), -SIGKILL);
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  std::array<XID, 9> found{};
  EXPECT_EQ(recover(std::span{found}.subspan(0, 3), TMSTARTRSCAN), 3);
  EXPECT_EQ(recover(std::span{found}.subspan(3, 3), TMNOFLAGS), 3);
  EXPECT_EQ(recover(std::span{found}.subspan(6, 3), TMENDRSCAN), 1);
  EXPECT_EQ(recover(found, TMNOFLAGS), XAER_INVAL);
  for (int n = 0; n < 7; ++n) {
    const XID expected = xid(n);
    EXPECT_EQ(std::memcmp(&found.at(static_cast<std::size_t>(n)), &expected, sizeof(XID)), 0);
    EXPECT_EQ(n % 2 == 1 ? commit(n) : roll_back(n), XA_OK);
    EXPECT_EQ(counter(view, std::to_string(n)), n % 2);
  }
  EXPECT_EQ(commit(7), XAER_NOTA);
}

TEST_F(XaSwitch, ReportsHeuristicDecisionsUntilTheyAreForgotten) {
  const Region view = region();
  ASSERT_EQ(open(), XA_OK);
  for (const auto& [decision, code] :
       {std::pair{detail::Decision::commit, XA_HEURCOM}, {detail::Decision::abort, XA_HEURRB}}) {
    work(1);
    ASSERT_EQ(prepare(1), XA_OK);
    ASSERT_TRUE(two_phase::decide_heuristically(view, "xa-7-6700ff01-6271", decision));
    std::array<XID, 2> found{};
    EXPECT_EQ(commit(1), code);
    EXPECT_EQ(roll_back(1), code);
    EXPECT_EQ(recover(found, TMSTARTRSCAN | TMENDRSCAN), 1);
    EXPECT_EQ(forget(1), XA_OK);
    EXPECT_EQ(recover(found, TMSTARTRSCAN | TMENDRSCAN), 0);
    EXPECT_EQ(counter(view), 1);
  }
}

}  // namespace
}  // namespace shmtx::test
