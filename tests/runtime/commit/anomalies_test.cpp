// The ten anomalies of Adya's and Bailis's classifications, under every isolation and concurrency
// mode.
//
// Each transaction has a thread, and a script says whose step comes next. A step that blocks on a
// lock lets the script go on, and a transaction that meets a conflict skips its remaining steps.
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using Table = Map<int, int>;

struct Party {
  Transaction tx;
  std::vector<int> seen{};
  bool committed = false;
};

using Step = std::function<void(Party&)>;

Table table_of(const View& view) { return *Table::find(view, "table"); }

Step reads(int key) {
  return [key](Party& party) {
    party.seen.push_back(table_of(party.tx).get(party.tx, key).value_or(0));
  };
}

Step writes(int key, int value) {
  return [key, value](Party& party) { table_of(party.tx).put(party.tx, key, value); };
}

/// How many rows have a value that is a multiple of three.
void counts_matches(Party& party) {
  const auto matches = [](const std::pair<int, int>& row) { return row.second % 3 == 0; };
  party.seen.push_back(
      static_cast<int>(std::ranges::count_if(table_of(party.tx).all(party.tx), matches)));
}

void commits(Party& party) {
  party.tx.commit();
  party.committed = true;
}

void aborts(Party& party) { party.tx.abort(); }

class Anomalies : public OneRegion,
                  public testing::WithParamInterface<std::tuple<Isolation, Concurrency, Strategy>> {
 protected:
  Anomalies() {
    options.strategy = std::get<Strategy>(GetParam());
    region = open();
    // Enough rows that the first and the last are in different nodes.
    region->atomically([](Transaction& tx) {
      for (int key = 100; key < 500; ++key) Table::root(tx, "table").put(tx, key, 1);
      Table::root(tx, "table").put(tx, 1, 10);
      Table::root(tx, "table").put(tx, 2, 20);
    });
  }

  static bool serializable() { return std::get<Isolation>(GetParam()) == Isolation::serializable; }

  int row(int key) const {
    return region->read(
        [&](const View& view) { return table_of(view).get(view, key).value_or(0); });
  }

  /// Parties are numbered from 1, and all begin before the first step.
  void play(const std::vector<std::pair<std::size_t, Step>>& script) {
    std::atomic<std::size_t> released = 0;
    std::array<std::atomic<std::size_t>, 4> at{};
    std::vector<std::jthread> threads;
    threads.reserve(3);
    for (std::size_t who = 1; who <= 3; ++who) {
      t[who] = Party{region->begin({.isolation = std::get<Isolation>(GetParam()),
                                    .concurrency = std::get<Concurrency>(GetParam())})};
      threads.emplace_back([&, who] {
        bool failed = false;
        for (std::size_t i = 0; i < script.size(); at[who] = ++i) {
          await([&] { return released > i; });
          if (script[i].first != who || failed) continue;
          const std::optional<Error> error = error_of([&] { script[i].second(*t[who]); });
          failed = error.has_value();
          if (!failed) continue;
          EXPECT_EQ(error->code(), Errc::conflict) << error->what();
          t[who]->tx.abort();
        }
      });
    }
    while (released < script.size()) {
      ++released;
      await([&] {
        const auto behind =
            std::count_if(at.begin() + 1, at.end(), [&](auto& i) { return i < released; });
        return std::cmp_less_equal(behind, blocked_transactions(*region));
      });
    }
  }

  int committed_count() const { return (t[1]->committed ? 1 : 0) + (t[2]->committed ? 1 : 0); }

  std::optional<Region> region;
  std::array<std::optional<Party>, 4> t;
};

INSTANTIATE_TEST_SUITE_P(
    , Anomalies,
    testing::Combine(testing::Values(Isolation::serializable, Isolation::snapshot),
                     testing::Values(Concurrency::optimistic, Concurrency::locking),
                     all_strategies),
    [](const auto& mode) {
      return fmt::format(
          "{}_{}_{}", std::get<0>(mode.param) == Isolation::snapshot ? "snapshot" : "serializable",
          std::get<1>(mode.param) == Concurrency::locking ? "locking" : "optimistic",
          detail::name_of(std::get<2>(mode.param)));
    });

TEST_P(Anomalies, G0DirtyWrite) {
  play({{1, writes(1, 11)},
        {2, writes(1, 12)},
        {1, writes(2, 21)},
        {1, commits},
        {2, writes(2, 22)},
        {2, commits}});
  EXPECT_TRUE(t[1]->committed);
  EXPECT_EQ(std::pair(row(1), row(2)), t[2]->committed ? std::pair(12, 22) : std::pair(11, 21));
}

TEST_P(Anomalies, G1aAbortedRead) {
  play({{1, writes(1, 101)}, {2, reads(1)}, {1, aborts}, {2, reads(1)}, {2, commits}});
  EXPECT_THAT(t[2]->seen, ElementsAre(10, 10));
}

TEST_P(Anomalies, G1bIntermediateRead) {
  play({{1, writes(1, 101)},
        {2, reads(1)},
        {1, writes(1, 11)},
        {1, commits},
        {2, reads(1)},
        {2, commits}});
  EXPECT_THAT(t[2]->seen, testing::AnyOf(ElementsAre(10, 10), ElementsAre(11, 11)));
}

TEST_P(Anomalies, G1cCircularInformationFlow) {
  play({{1, writes(1, 11)},
        {2, writes(2, 22)},
        {1, reads(2)},
        {2, reads(1)},
        {1, commits},
        {2, commits}});
  EXPECT_THAT(t[1]->seen, testing::Each(20));
  EXPECT_THAT(t[2]->seen, testing::Each(10));
  EXPECT_EQ(committed_count(), serializable() ? 1 : 2);
}

TEST_P(Anomalies, ObservedTransactionVanishes) {
  play({{1, writes(1, 11)},
        {1, writes(2, 19)},
        {2, writes(1, 12)},
        {1, commits},
        {3, reads(1)},
        {2, writes(2, 18)},
        {3, reads(2)},
        {2, commits},
        {3, reads(2)},
        {3, reads(1)},
        {3, commits}});
  EXPECT_THAT(t[3]->seen, testing::AnyOf(ElementsAre(10, 20, 20, 10), ElementsAre(11, 19, 19, 11),
                                         ElementsAre(12, 18, 18, 12)));
}

TEST_P(Anomalies, PredicateManyPreceders) {
  play({{1, counts_matches}, {2, writes(3, 30)}, {2, commits}, {1, counts_matches}, {1, commits}});
  EXPECT_THAT(t[1]->seen, ElementsAre(0, 0));
  EXPECT_EQ(row(3), 30);
}

TEST_P(Anomalies, P4LostUpdate) {
  play({{1, reads(1)},
        {2, reads(1)},
        {1, writes(1, 11)},
        {2, writes(1, 11)},
        {1, commits},
        {2, commits}});
  EXPECT_EQ(committed_count(), 1);
}

TEST_P(Anomalies, GSingleReadSkew) {
  play({{1, reads(1)},
        {2, writes(1, 12)},
        {2, writes(2, 18)},
        {2, commits},
        {1, reads(2)},
        {1, commits}});
  EXPECT_THAT(t[1]->seen, ElementsAre(10, 20));
  EXPECT_EQ(committed_count(), 2);
}

TEST_P(Anomalies, G2ItemWriteSkew) {
  play({{1, reads(1)},
        {1, reads(2)},
        {2, reads(1)},
        {2, reads(2)},
        {1, writes(1, 11)},
        {2, writes(2, 21)},
        {1, commits},
        {2, commits}});
  EXPECT_EQ(committed_count(), serializable() ? 1 : 2);
}

TEST_P(Anomalies, G2AntiDependencyCycle) {
  play({{1, counts_matches},
        {2, counts_matches},
        {1, writes(3, 30)},
        {2, writes(900, 42)},
        {1, commits},
        {2, commits}});
  EXPECT_EQ(committed_count(), serializable() ? 1 : 2);
}

}  // namespace
}  // namespace shmtx::test
