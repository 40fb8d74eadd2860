#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Nesting);

TEST_P(Nesting, AChildSeesItsAncestorsAndCommitsOnlyIntoThem) {
  const Region region = open();
  EXPECT_THROW(region.atomically([&](Transaction& tx) {
    Number& held = at(tx, "x");
    held = 1;
    const Number result = tx.nested([](Transaction& child) {
      return child.nested([](Transaction& grandchild) { return at(grandchild, "x") += 10; });
    });
    EXPECT_EQ(result, 11);
    EXPECT_EQ(held, 11);
    throw Abort{};
  }),
               Abort);
  EXPECT_EQ(get(region, "x"), 0);
}

TEST_P(Nesting, AnAbortUndoesOnlyTheChildsWritesCreatesDestroysAndActions) {
  const Region region = open();
  set(region, "doomed", 5);
  std::string acted;
  region.atomically([&](Transaction& tx) {
    Number& held = at(tx, "x");
    held = 1;
    tx.on_commit([&] { acted += "a"; });
    Ref<Number> created;
    EXPECT_THROW(tx.nested([&](Transaction& child) {
      at(child, "x") = 2;
      child.destroy(child.root<Number>("x"));
      child.destroy(child.root<Number>("doomed"));
      created = child.root<Number>("new");
      child.nested([&](Transaction& grandchild) { grandchild.on_commit([&] { acted += "-"; }); });
      throw Abort{};
    }),
                 Abort);
    EXPECT_EQ(held, 1);
    EXPECT_ERROR(invalid_ref, "", tx.read(created));
    tx.nested([&](Transaction& child) { child.on_commit([&] { acted += "b"; }); });
    held += get(tx, "doomed");
  });
  EXPECT_EQ(get(region, "x"), 6);
  EXPECT_EQ(acted, "ab");
  EXPECT_EQ(region.stats().objects, 4U);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_P(Nesting, WhatAnAbortedChildReadIsStillValidated) {
  const Region region = open();
  set(region, "seats", 0);
  int runs = 0;
  region.atomically([&](Transaction& tx) {
    try {
      tx.nested([](Transaction& child) {
        if (--at(child, "seats") < 0) throw Abort{};
      });
    } catch (const Abort&) {
      at(tx, "turned away") = 1;
    }
    if (++runs == 1) meddle(region, "seats", 3);
  });
  EXPECT_EQ(get(region, "seats"), 2);
  EXPECT_EQ(get(region, "turned away"), 0);
}

TEST_P(Nesting, GoesAsDeepAsTheLimitAndUnwindsFromAnyLevel) {
  const Region region = open();
  const std::function<void(Transaction&, std::size_t)> descend = [&](Transaction& tx,
                                                                     std::size_t depth) {
    ++at(tx, "levels");
    const auto child = [&](Transaction& below) { descend(below, depth + 1); };
    if (depth == limits::nesting_depth) {
      EXPECT_ERROR(limit_exceeded, "2000 deep", tx.nested(child));
      throw Abort{};
    }
    if (depth != 1500) return tx.nested(child);
    EXPECT_THROW(tx.nested(child), Abort);
  };
  region.atomically([&](Transaction& tx) { descend(tx, 0); });
  EXPECT_EQ(get(region, "levels"), 1501);
}

TEST_P(Nesting, ManyChildrenOfAnInnerLevelAreAllUndoneWithIt) {
  open().atomically([](Transaction& tx) {
    const auto large = tx.create<Blob<3000>>();
    EXPECT_THROW(tx.nested([&](Transaction& middle) {
      for (int i = 0; i < 3000; ++i) {
        middle.nested(
            [&](Transaction& child) { child.write(large)[static_cast<std::size_t>(i)] = 1; });
      }
      throw Abort{};
    }),
                 Abort);
    EXPECT_EQ(tx.read(large), Blob<3000>{});
  });
}

TEST_P(Nesting, UsingAParentWhileItsChildRunsIsMisuse) {
  Transaction tx = open().begin();
  const Ref<Number> x = tx.root<Number>("x");
  const auto uses_the_parent = [&](Transaction&) {
    EXPECT_ERROR(misuse, "child", tx.read(x));
    EXPECT_ERROR(misuse, "child", tx.nested([](Transaction&) {}));
    EXPECT_ERROR(misuse, "child", tx.commit());
  };
  tx.nested(uses_the_parent);
  tx.parallel(uses_the_parent, uses_the_parent);
  tx.commit();
}

TEST_P(Nesting, CallsOnTheRegionInsideABodyCompose) {
  options.flush_interval = 1h;
  const Region region = open({.background_threads = false});
  region.atomically(deferred, [&](Transaction& tx) {
    at(tx, "x") = 1;
    set(region, "y", get(region, "x") + 1, deferred);
    EXPECT_THROW(region.atomically([](Transaction& child) {
      at(child, "y") = 9;
      throw Abort{};
    }),
                 Abort);
    EXPECT_EQ(get(tx, "y"), 2);
  });
  EXPECT_EQ(region.stats().commits, 1U);
  EXPECT_EQ(region.stats().flushes, 0U);
  region.atomically(deferred, [&](Transaction&) { set(region, "x", 3); });
  EXPECT_EQ(region.stats().flushes, 1U) << "a sync child makes its top level sync";
}

TEST_P(Nesting, WhatCannotComposeIsMisuse) {
  const Region region = open();
  const Region other = Region::open(scratch / "other", options);
  region.read([&](const View&) { EXPECT_ERROR(misuse, "inside read", set(region, "x", 1)); });
  other.atomically([&](Transaction&) {
    EXPECT_ERROR(misuse, "global transaction", set(region, "x", 1));
    EXPECT_EQ(get(region, "x"), 0);
  });
  region.atomically({.isolation = Isolation::snapshot}, [&](Transaction&) {
    EXPECT_ERROR(misuse, "serializable", set(region, "x", 1));
    set(region, "x", 2, {.isolation = Isolation::snapshot});
  });
  EXPECT_EQ(get(region, "x"), 2);
}

}  // namespace
}  // namespace shmtx::test
