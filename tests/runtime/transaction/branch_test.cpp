#include <csignal>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using detail::Branch;
using detail::Decision;

SUITE_FOR_EACH_STRATEGY(Branches);

bool finish(const Region& region, Decision decision) {
  return detail::finish_prepared(region, "g", decision, [](Transaction& tx) { ++at(tx, "also"); });
}

void change_one_of_each(Transaction& tx) {
  at(tx, "written") += get(tx, "read");
  at(tx, "created") = 7;
  tx.destroy(tx.root<Number>("destroyed"));
}

void prepare_and_die(const std::function<Region()>& open) {
  Process participant{[&] {
    const Region region = open();
    for (const char* name : {"written", "read", "destroyed"}) set(region, name, 1);
    Branch branch{region, {"g", detail::new_age()}, {}};
    branch.run([](Transaction& tx) { change_one_of_each(tx); });
    require(branch.prepare("a note"), "the branch has writes");
    kill_self();
  }};
  ASSERT_EQ(participant.wait(), -SIGKILL);
}

std::array<Number, 4> branch_state(const Region& region) {
  return {get(region, "written"), get(region, "created"), get(region, "destroyed"),
          get(region, "also")};
}

TEST_P(Branches, APreparedBranchKeepsItsLocksThroughRestartsAndThenCommits) {
  prepare_and_die([&] { return open(); });
  set(open(), "unrelated", 1);
  {
    const Region region = open();
    const auto branches = detail::prepared_branches(region);
    ASSERT_EQ(branches.size(), 1U);
    EXPECT_EQ(branches[0].recovery_info, "a note");
    EXPECT_TRUE(branches[0].orphaned);
    EXPECT_THAT(branch_state(region), ElementsAre(1, 0, 1, 0));
    EXPECT_ERROR(timeout, "", set(region, "read", 5, {.timeout = 20ms}));
    EXPECT_ERROR(timeout, "",
                 region.atomically({.timeout = 20ms}, [](Transaction& tx) { get(tx, "written"); }));
    EXPECT_EQ(region.atomically([](Transaction& tx) { return get(tx, "read"); }), 1);

    EXPECT_TRUE(finish(region, Decision::commit));
    EXPECT_FALSE(finish(region, Decision::abort));
    set(region, "read", 5);
    EXPECT_EQ(open_transactions(region), 0U);
    EXPECT_THAT(audit(region), IsEmpty());
  }
  EXPECT_THAT(branch_state(open()), ElementsAre(2, 7, 0, 1));
}

TEST_P(Branches, AnAbortLeavesNothing) {
  prepare_and_die([&] { return open(); });
  const Region region = open();
  EXPECT_TRUE(finish(region, Decision::abort));
  EXPECT_THAT(branch_state(region), ElementsAre(1, 0, 1, 1));
  EXPECT_EQ(region.stats().objects, 2U * 4);
}

TEST_P(Branches, TwoOfOneTransactionCommitTogetherOrCollideAtOnce) {
  const Region region = open();
  Branch first{region, {"g", 1}, {}};
  Branch second{region, {"g", 1}, {}};
  Branch third{region, {"g", 1}, {}};
  Ref<Number> created;
  first.run([&](Transaction& tx) { created = tx.root<Number>("a"); });
  second.run([](Transaction& tx) { at(tx, "b") = 2; });
  EXPECT_ERROR(misuse, "collide", third.run([](Transaction& tx) { at(tx, "b") = 3; }));
  ASSERT_TRUE(first.prepare("") && second.prepare(""));
  EXPECT_ERROR(invalid_ref, "", region.read([&](const View& view) { view.read(created); }));

  const std::uint64_t commits = region.stats().commits;
  EXPECT_TRUE(finish(region, Decision::commit));
  EXPECT_EQ(region.stats().commits, commits + 1);
  EXPECT_EQ(region.read([&](const View& view) { return view.read(created) + get(view, "b"); }), 2);
  set(region, "b", 4);
}

}  // namespace
}  // namespace shmtx::test
