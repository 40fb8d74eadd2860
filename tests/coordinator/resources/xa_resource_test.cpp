#include <db.h>

#include <csignal>
#include <cstring>

#include <shmtx/xa.hpp>

#include "coordinator/client/heuristics.hpp"
#include "coordinator/rig.hpp"

extern "C" const xa_switch_t db_xa_switch;

namespace shmtx::test {
namespace {

/// A Berkeley DB table. Its calls join the XA branch that their thread is in.
class BerkeleyTable {
 public:
  BerkeleyTable(const std::filesystem::path& home, const xa_switch_t& entries) {
    std::filesystem::create_directory(home);
    resource = std::make_shared<XaResource>("berkeley", entries, home);
    require(::db_create(&table_, nullptr, DB_XA_CREATE) == 0, "db_create works");
    const int error = table_->open(table_, nullptr, "table", nullptr, DB_BTREE,
                                   DB_CREATE | DB_AUTO_COMMIT | DB_THREAD, 0600);
    require(error == 0, ::db_strerror(error));
  }
  BerkeleyTable(const BerkeleyTable&) = delete;
  BerkeleyTable& operator=(const BerkeleyTable&) = delete;
  ~BerkeleyTable() { table_->close(table_, 0); }

  void put(std::string key) const {
    DBT entry{.data = key.data(), .size = static_cast<u_int32_t>(key.size())};
    const int error = table_->put(table_, nullptr, &entry, &entry, 0);
    require(error == 0, ::db_strerror(error));
  }

  bool has(const Coordinator& coordinator, std::string key) const {
    DBT entry{.data = key.data(), .size = static_cast<u_int32_t>(key.size())};
    DBT value{.flags = DB_DBT_USERMEM | DB_DBT_PARTIAL};
    return coordinator.atomically({long_enough}, [&](GlobalTransaction& global) {
      return global.run(resource, [&] {
        const int error = table_->get(table_, nullptr, &entry, &value, 0);
        if (error == DB_LOCK_DEADLOCK) throw Error(Errc::conflict, "locked");
        require(error == 0 || error == DB_NOTFOUND, ::db_strerror(error));
        return error == 0;
      });
    });
  }

  std::shared_ptr<XaResource> resource;

 private:
  DB* table_ = nullptr;
};

/// Berkeley DB 5.3 lists the branches that its crash recovery restores, but answers XAER_PROTO when
/// asked to finish one. Its own interface can.
template <bool Commit>
int finish_in_berkeley(XID* xid, int rmid, long flags) {
  int code =
      (Commit ? db_xa_switch.xa_commit_entry : db_xa_switch.xa_rollback_entry)(xid, rmid, flags);
  DB* handle = nullptr;
  if (code != XAER_PROTO || ::db_create(&handle, nullptr, DB_XA_CREATE) != 0) return code;
  DB_ENV* environment = handle->get_env(handle);
  DB_PREPLIST found{};
  long count = 0;
  for (u_int32_t position = DB_FIRST;
       environment->txn_recover(environment, &found, 1, &count, position) == 0 && count == 1;
       position = DB_NEXT) {
    if (std::memcmp(found.gid, xid->data, DB_GID_SIZE) != 0) {
      found.txn->discard(found.txn, 0);
    } else if ((Commit ? found.txn->commit(found.txn, 0) : found.txn->abort(found.txn)) == 0) {
      code = XA_OK;
    }
  }
  handle->close(handle, 0);
  return code;
}

using XaEnlisted = GlobalTest;

TEST_F(XaEnlisted, BerkeleyDbCommitsAndRollsBackWithARegion) {
  const BerkeleyTable table{scratch / "berkeley", db_xa_switch};
  const Region a = open("a");
  const Coordinator coordinator = connect();
  const auto refusing = std::make_shared<FakeResource>();
  refusing->before_prepare = [] { throw std::runtime_error("refused"); };
  const auto begin_with = [&](const std::string& key) {
    GlobalTransaction global = coordinator.begin();
    global.run(a, adding(1));
    global.run(table.resource, [&] { table.put(key); });
    std::thread{[&] { global.run(table.resource, [&] { table.put(key + " again"); }); }}.join();
    return global;
  };
  begin_with("kept").commit();
  EXPECT_TRUE(table.has(coordinator, "kept"));
  EXPECT_TRUE(table.has(coordinator, "kept again"));
  begin_with("aborted").abort();
  EXPECT_FALSE(table.has(coordinator, "aborted"));
  GlobalTransaction refused = begin_with("refused");
  refused.run(refusing, [] {});
  EXPECT_ERROR(aborted, "refused", refused.commit());
  EXPECT_FALSE(table.has(coordinator, "refused"));
  EXPECT_EQ(counter(a), 1);
}

TEST_F(XaEnlisted, BerkeleyDbIsRecoveredAfterItsProcessIsKilled) {
  for (const bool decided : {true, false}) {
    const std::string key = decided ? "decided" : "undecided";
    Process service{[&] {
      xa_switch_t dying = db_xa_switch;
      dying.xa_commit_entry = [](XID*, int, long) -> int { kill_self(); };
      if (!decided) {
        dying.xa_prepare_entry = [](XID* xid, int rmid, long flags) -> int {
          db_xa_switch.xa_prepare_entry(xid, rmid, flags);
          kill_self();
        };
      }
      const BerkeleyTable table{scratch / "berkeley", dying};
      connect().atomically(
          [&](auto& global) { global.run(table.resource, [&] { table.put(key); }); });
    }};
    ASSERT_EQ(service.wait(), -SIGKILL);
    const auto succeed = [&](const xa_switch_t& entries) {
      const auto resource = std::make_shared<XaResource>("berkeley", entries, scratch / "berkeley");
      require(resource->recover().size() == 1, "the branch is found prepared");
      connect().register_resource(resource);
      await([&] { return resource->recover().empty() && unacknowledged() == 0; });
    };
    Process refused{[&] {
      require(fails_with(Errc::misuse, "answered xa_", [&] { succeed(db_xa_switch); }),
              "the switch's refusal is reported");
      require(unacknowledged() == (decided ? 1 : 0), "the decision is kept");
    }};
    ASSERT_EQ(refused.wait(), 0);
    Process successor{[&] {
      xa_switch_t mended = db_xa_switch;
      mended.xa_commit_entry = finish_in_berkeley<true>;
      mended.xa_rollback_entry = finish_in_berkeley<false>;
      succeed(mended);
    }};
    ASSERT_EQ(successor.wait(), 0);
    Process reader{[&] {
      const BerkeleyTable table{scratch / "berkeley", db_xa_switch};
      require(table.has(connect(), key) == decided, "the table has the outcome");
    }};
    EXPECT_EQ(reader.wait(), 0);
  }
}

TEST_F(XaEnlisted, AHeuristicOutcomeIsReportedAndForgotten) {
  const Region b = open("b");
  const auto resource = std::make_shared<XaResource>("b", shmtx_xa_switch, scratch / "b");
  const auto operator_steps_in = std::make_shared<FakeResource>();
  operator_steps_in->before_prepare = [&] {
    await([&] { return in_doubt(b) == 1; });
    two_phase::decide_heuristically(b, detail::prepared_branches(b)[0].global_id,
                                    detail::Decision::abort);
  };
  GlobalTransaction global = connect().begin();
  global.run(resource, [&] { add(xa_transaction(resource->rmid()), 1); });
  global.run(operator_steps_in, [] {});
  EXPECT_ERROR(outcome_unknown, "heuristic damage: resource 'b'", global.commit());
  EXPECT_TRUE(resource->recover().empty());
}

TEST_F(XaEnlisted, AFailureToOpenNamesTheCallAndNotTheOpenString) {
  write_file(scratch / "hunter2", "a file");
  const auto error =
      error_of([&] { const XaResource b{"b", shmtx_xa_switch, scratch / "hunter2"}; });
  EXPECT_THAT(error.value().what(), testing::HasSubstr("xa_open"));
  EXPECT_THAT(error.value().what(), testing::Not(testing::HasSubstr("hunter2")));
}

}  // namespace
}  // namespace shmtx::test
