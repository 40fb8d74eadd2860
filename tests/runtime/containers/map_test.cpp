#include <algorithm>
#include <map>
#include <random>
#include <ranges>

#include "container_trial.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Maps);

using Numbers = Map<int, Number>;
using Texts = Map<std::string, std::string>;

static_assert(std::ranges::bidirectional_range<Numbers::Range> && std::ranges::view<Texts::Range>);
static_assert(detail::borrows_a_view<Numbers::Range>, "no body may return one");
static_assert(detail::is_address<std::array<std::optional<std::string_view>, 2>> &&
                  detail::is_address<const char*>,
              "nor may these be stored");
static_assert(sizeof(Numbers) == 8 && std::is_trivially_copyable_v<Numbers>);

template <class Range>
auto listed(Range range) {
  std::vector<std::ranges::range_value_t<Range>> entries;
  std::ranges::copy(range, std::back_inserter(entries));
  return entries;
}

/// `key_of` turns a small number into a key.
template <class K, class KeyOf>
void try_against_std_map(const std::function<Region()>& open, int key_count, KeyOf key_of) {
  using Model = std::map<K, std::string>;
  using Entries = std::vector<std::pair<K, std::string>>;
  const auto change = [&](Transaction& tx, Map<K, std::string> map, Model& model) {
    const int first = *between(0, key_count);
    const int step = *rc::gen::element(1, -1, 7);
    const bool erases = *between(0, 5) >= 3;
    const std::string value(*between<std::size_t>(0, 3), *rc::gen::element('x', 'y'));
    for (int i = 0, count = *between(1, key_count / 4); i < count; ++i) {
      const K key = key_of((first + key_count + i * step) % key_count);
      if (erases) RC_ASSERT(map.erase(tx, key) == (model.erase(key) == 1));
      if (!erases) map.put(tx, key, model[key] = value);
    }
  };
  const auto agree = [&](const View& view, Map<K, std::string> map, const Model& model) {
    RC_ASSERT(map.size(view) == model.size());
    RC_ASSERT(listed(map.all(view)) == Entries(model.begin(), model.end()));
    const K from = key_of(*between(0, key_count));
    const K to = key_of(*between(0, key_count));
    RC_ASSERT(map.get(view, from).value_or("none") ==
              (model.contains(from) ? model.at(from) : "none"));
    const Entries inside(model.lower_bound(from), model.lower_bound(std::max(from, to)));
    RC_ASSERT(listed(map.range(view, from, to)) == inside);
    RC_ASSERT(listed(map.range(view, from, to).reversed()) ==
              Entries(inside.rbegin(), inside.rend()));
  };
  check_property(sanitized ? 3 : 10,
                 [&] { run_container_trial<Map<K, std::string>, Model>(open, change, agree); });
}

TEST_P(Maps, WithIntegerKeysAgreeWithStdMap) {
  try_against_std_map<Number>([&] { return open(); }, 1000,
                              [](int n) { return (n - 500) * (Number{1} << 40); });
}

TEST_P(Maps, WithStringKeysAgreeWithStdMap) {
  // Zero bytes, high bytes, common beginnings, and keys so long that a node holds three.
  try_against_std_map<std::string>(
      [&] { return open(); }, 300,
      [](int n) {
        constexpr std::array<std::size_t, 6> lengths{0, 6, 7, 8, 500, limits::key_bytes - 1};
        std::string key(lengths[static_cast<std::size_t>(n % 6)], n % 4 == 0 ? '\xff' : '\0');
        return n < 6 ? key : key + static_cast<char>(n / 6 * 5);
      });
}

TEST_P(Maps, WithKeysThatShareLongPrefixesAgreeWithStdMap) {
  // Prefixes that end before, at and after the head's end, keys that are a prefix themselves, and
  // keys that differ only after their hints.
  try_against_std_map<std::string>(
      [&] { return open(); }, 1500,
      [](int n) {
        constexpr std::array<std::size_t, 5> lengths{4, 5, 8, 9, 40};
        const std::string prefix(lengths[static_cast<std::size_t>(n / 300)], n < 900 ? 'p' : '\0');
        if (n % 100 == 0) return prefix.substr(0, prefix.size() - static_cast<std::size_t>(n % 3));
        const std::string middle(n % 7 < 3 ? 5 : 0, '\0');
        return prefix + std::to_string(n % 300 / 40) + middle + std::to_string(n % 40);
      });
}

TEST_F(OneRegion, AMapOfRandomKeysWithACommonPrefixFindsThemAndNoOthers) {
  std::mt19937_64 random{7};
  std::map<std::string, std::string> model;
  const auto any_key = [&] { return fmt::format("session:{:x}", random() >> random() % 60); };
  const Region region = open();
  const Texts map = region.atomically(deferred, [&](Transaction& tx) {
    const Texts made = Texts::create(tx);
    for (int i = 0; i < (sanitized ? 12'000 : 40'000); ++i) {
      const std::string key = any_key();
      if (i % 4 == 3) {
        const auto next = model.lower_bound(key);
        EXPECT_TRUE(next == model.end() || made.erase(tx, model.extract(next).key()));
      } else {
        made.put(tx, key, model[key] = std::to_string(i));
      }
    }
    return made;
  });
  region.read([&](const View& view) {
    for (const auto& [key, value] : model) ASSERT_EQ(map.peek(view, key), value);
    for (int i = 0; i < 5000; ++i) {
      const std::string key = any_key().substr(0, 4 + random() % 20);
      const auto next = model.lower_bound(key);
      ASSERT_EQ(map.contains(view, key), model.contains(key));
      const auto rest = map.range(view, key).keys();
      ASSERT_EQ(rest.empty() ? "" : rest.front(), next == model.end() ? "" : next->first);
    }
  });
}

TEST_F(OneRegion, APeekedRangeGivesTheStoredValuesThemselves) {
  open().atomically([](Transaction& tx) {
    const Texts texts = Texts::create(tx);
    const Numbers numbers = Numbers::create(tx);
    for (const int key : {1, 2}) {
      texts.put(tx, std::to_string(key), std::string(static_cast<std::size_t>(key), 'x'));
      numbers.put(tx, key, key);
    }
    EXPECT_THAT(listed(texts.all(tx).peek().reversed()),
                ElementsAre(testing::Pair("2", "xx"), testing::Pair("1", "x")));
    EXPECT_EQ(texts.all(tx).peek().front().second.data(), texts.peek(tx, "1")->data());
    EXPECT_THAT(listed(numbers.range(tx, 2).peek()),
                ElementsAre(testing::Pair(2, numbers.peek(tx, 2))));
  });
}

TEST_P(Maps, RangesWorkWithTheStandardLibrary) {
  open().atomically([](Transaction& tx) {
    const auto map = Map<std::uint8_t, int>::create(tx);
    for (const int key : {255, 0, 128, 7}) map.put(tx, static_cast<std::uint8_t>(key), key);
    EXPECT_THAT(listed(map.all(tx) | std::views::reverse | std::views::values),
                ElementsAre(255, 128, 7, 0));
    EXPECT_THAT(listed(map.range(tx, 8) | std::views::keys), ElementsAre(128, 255));
    EXPECT_TRUE(map.range(tx, 8, 128).empty());
    EXPECT_EQ(map.all(tx).back().second, 255);
  });
}

TEST_P(Maps, MayChangeDuringAScan) {
  open().atomically([](Transaction& tx) {
    const Numbers map = Numbers::create(tx);
    for (int key = 0; key < 2000; key += 2) map.put(tx, key, key);
    int expected = 0;
    for (const auto& [key, value] : map.all(tx)) {
      ASSERT_EQ(key, expected);
      expected += key % 4 == 0 ? 1 : 3;
      map.erase(tx, key);
      map.put(tx, -key - 1, 0);
      if (key % 4 == 0) map.put(tx, key + 1, 0);
      if (key % 4 == 0) map.erase(tx, key + 2);
    }
    EXPECT_EQ(expected, 2000);

    const auto first = map.all(tx).begin();
    for (const auto& [key, value] : map.all(tx).reversed()) map.erase(tx, key);
    EXPECT_EQ(map.size(tx), 0U);
    EXPECT_ERROR(misuse, "erased", *first);
  });
}

TEST_P(Maps, WritersOfDifferentKeysDoNotConflict) {
  const Region region = open();
  const Numbers map = region.atomically([](Transaction& tx) {
    const Numbers made = Numbers::root(tx, "map");
    for (int key = 0; key < 2000; key += 2) made.put(tx, key, 0);
    for (const int key : {10, 1900}) made.erase(tx, key);
    return made;
  });
  std::vector<Transaction> writers;
  for (const int key : {0, 2, 4, 11, 1901}) {
    Transaction& tx = writers.emplace_back(region.begin());
    map.put(tx, key, map.get(tx, key).value_or(0) + 1);
  }
  for (Transaction& tx : writers) EXPECT_NO_THROW(tx.commit());
}

TEST_P(Maps, HaveNoPhantoms) {
  const Region region = open();
  const Numbers map = region.atomically([](Transaction& tx) { return Numbers::root(tx, "map"); });
  for (const int key : {5, 6}) {
    Transaction scanner = region.begin();
    Transaction prober = region.begin();
    at(scanner, "count") = std::ranges::distance(map.range(scanner, 0, 10));
    at(prober, "found") = map.contains(prober, key) ? 1 : 0;
    region.atomically([&](Transaction& tx) { map.put(tx, key, 0); });
    EXPECT_ERROR(conflict, "", scanner.commit());
    EXPECT_ERROR(conflict, "", prober.commit());
  }
}

// Three levels, so that lookups are given the bounds of inner nodes, whose first keys go stale.
TEST_F(OneRegion, ALargeMapFindsEveryKeyAfterRunsOfThemAreErasedAndPutBack) {
  constexpr int count = 60'000;
  const Region region = open();
  region.atomically(deferred, [](Transaction& tx) {
    const Numbers map = Numbers::root(tx, "map");
    for (int key = 0; key < count; ++key) map.put(tx, key, key);
    for (int key = 24'500; key < 25'600; ++key) map.erase(tx, key);
    for (int key = 24'500; key < 25'600; ++key) map.put(tx, key, key);
    for (int key = 0; key < count; key += 7) map.erase(tx, key);
  });
  region.read([](const View& view) {
    const Numbers map = Numbers::find(view, "map").value();
    for (int key = -1; key <= count; ++key) {
      const bool present = key >= 0 && key < count && key % 7 != 0;
      ASSERT_EQ(map.get(view, key), present ? std::optional<Number>{key} : std::nullopt);
    }
  });
}

TEST_P(Maps, GiveSpaceBackAfterErases) {
  const Region region = open();
  const auto keep_every = [&](int nth) {
    region.atomically([&](Transaction& tx) {
      const Numbers map = Numbers::root(tx, "map");
      for (int key = 0; key < 10'000; ++key)
        key % nth == nth - 1 ? map.put(tx, key, 0) : void(map.erase(tx, key));
    });
    return region.stats().objects - 2;
  };
  constexpr std::uint64_t keys_in_a_leaf = 74;
  EXPECT_LE(keep_every(1), 10'000U + 10'000U / keys_in_a_leaf + 2);
  EXPECT_LE(keep_every(100), 100U + 5);
  EXPECT_EQ(keep_every(20'000), 0U);
}

class MapLog : public OneRegion {};

TEST_F(MapLog, OverwritingASmallValueLogsAboutItsSize) {
  options.flush_interval = 1h;
  const Region region = open({.tuning = {.first_log_bytes = 1 << 20}, .background_threads = false});
  for (const Number value : {1, 2}) {
    const std::uint64_t before = region.stats().written_bytes;
    for (int key = 0; key < 1000; ++key) {
      region.atomically(deferred,
                        [&](Transaction& tx) { Numbers::root(tx, "map").put(tx, key, value); });
    }
    region.flush();
    if (value == 2) {
      EXPECT_LE(region.stats().written_bytes - before, 1000U * 24);
    }
  }
}

TEST_F(MapLog, AStepOfARollingWindowLogsLessThan400Bytes) {
  options.flush_interval = 1h;
  const Region region = open({.tuning = {.first_log_bytes = 1 << 20}, .background_threads = false});
  const Numbers map = region.atomically([](Transaction& tx) {
    const Numbers made = Numbers::create(tx);
    for (int key = 0; key < 1000; ++key) made.put(tx, key, key);
    return made;
  });
  const std::uint64_t before = region.stats().written_bytes;
  for (int key = 0; key < 1000; ++key) {
    region.atomically(deferred, [&](Transaction& tx) {
      map.put(tx, key + 1000, key);
      map.erase(tx, key);
    });
  }
  region.flush();
  EXPECT_LT(region.stats().written_bytes - before, 1000U * 400);
}

TEST_P(Maps, RefuseWhatIsTooLargeOrOfAnotherTypeAndStayUsable) {
  const Region region = open();
  region.atomically([](Transaction& tx) {
    const Texts map = Texts::root(tx, "map");
    const std::string largest(limits::object_bytes, 'v');
    EXPECT_ERROR(limit_exceeded, "1025 bytes",
                 map.put(tx, std::string(limits::key_bytes + 1, 'k'), ""));
    map.put(tx, "key", largest);
    EXPECT_ERROR(limit_exceeded, "16777217", map.put(tx, "key", largest + "v"));
    EXPECT_ERROR(limit_exceeded, "16777217", map.put(tx, "other", largest + "v"));
    EXPECT_TRUE(map.get(tx, "key") == largest);
    EXPECT_EQ(map.size(tx), 1U);
    map.erase(tx, "key");

    EXPECT_ERROR(type_mismatch, "element types", Map<std::string, int>::root(tx, "map"));
    EXPECT_ERROR(type_mismatch, "element types", Map<int, std::string>::find(tx, "map"));
    EXPECT_ERROR(type_mismatch, "another sort", Queue<std::string>::find(tx, "map"));
    EXPECT_ERROR(type_mismatch, "container", tx.find<Number>("map"));
    EXPECT_ERROR(invalid_ref, "null", Texts{}.get(tx, "key"));
    map.destroy(tx);
    EXPECT_ERROR(invalid_ref, "destroyed", map.put(tx, "key", ""));
  });
  EXPECT_EQ(region.stats().objects, 0U);
}

struct Folder {
  Map<std::string, Folder> folders;
  Queue<Vector<int>> inbox;
};

TEST_P(Maps, HandlesLiveInObjectsAndInOtherContainers) {
  open().atomically([](Transaction& tx) {
    const Folder inner{{}, Queue<Vector<int>>::create(tx)};
    const auto numbers = Vector<int>::create(tx);
    numbers.push_back(tx, 42);
    inner.inbox.push(tx, numbers);
    Folder& top = tx.write(tx.root<Folder>("top"));
    top.folders = Map<std::string, Folder>::create(tx);
    top.folders.put(tx, "inner", inner);
  });
  open().atomically([](Transaction& tx) {
    const Folder inner = *tx.read(tx.root<Folder>("top")).folders.get(tx, "inner");
    EXPECT_FALSE(inner.folders);
    EXPECT_TRUE(inner.folders == (Map<std::string, Folder>{}));
    EXPECT_EQ(inner.inbox.pop(tx).get(tx, 0), 42);
  });
}

}  // namespace
}  // namespace shmtx::test
