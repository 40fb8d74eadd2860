// Composite keys, sets, and the calls that work on ranges of keys.
#include "container_trial.hpp"

namespace shmtx::test::keys {
namespace {

using Keys = OneRegion;
enum class Level : std::int8_t { low = -128, middle = 0, high = 127 };

template <class Range>
auto to_vector(Range&& range) {
  return std::vector<std::ranges::range_value_t<Range>>(range.begin(), range.end());
}

TEST_F(Keys, CompositeOnesAgreeWithStdMap) {
  using Key = std::tuple<std::int16_t, std::string, std::pair<Level, std::chrono::sys_seconds>,
                         std::array<std::uint8_t, 2>>;
  using Model = std::map<Key, int>;
  using Entries = std::vector<std::pair<Key, int>>;
  const auto any_key = [] {
    using namespace std::string_literals;
    return Key{*rc::gen::element<std::int16_t>(-32768, -1, 0, 255, 32767),
               *rc::gen::element(""s, "\0"s, "\0\0"s, "\0\xff"s, "a"s, "a\0"s, "\xff"s,
                                 std::string(300, 'a')),
               {*rc::gen::element(Level::low, Level::middle, Level::high),
                std::chrono::sys_seconds{std::chrono::seconds{*between(-1, 2)}}},
               {*rc::gen::element<std::uint8_t>(0, 255), 255}};
  };
  const auto change = [&](Transaction& tx, Map<Key, int> map, Model& model) {
    for (int i = 0; i < 6; ++i) {
      const Key key = any_key();
      RC_ASSERT(map.insert(tx, key, i) == model.emplace(key, i).second);
    }
    const Key from = any_key();
    RC_ASSERT(map.update(tx, from, [](int& value) { value += 10; }) == model.contains(from));
    if (model.contains(from)) model[from] += 10;
    if (*between(0, 8) != 7) return;
    const Key to = any_key();
    const auto is_inside = [&](const auto& entry) {
      return entry.first >= from && entry.first < to;
    };
    RC_ASSERT(map.erase(tx, from, to) == std::erase_if(model, is_inside));
  };
  const auto agree = [&](const View& view, Map<Key, int> map, const Model& model) {
    Entries expected(model.begin(), model.end());
    RC_ASSERT(bool{to_vector(map.all(view)) == expected});
    const Key key = any_key();
    std::erase_if(expected,
                  [&](auto& entry) { return std::get<0>(entry.first) != std::get<0>(key); });
    RC_ASSERT(bool{to_vector(map.prefix(view, std::get<0>(key))) == expected});
    std::erase_if(expected,
                  [&](auto& entry) { return std::get<1>(entry.first) != std::get<1>(key); });
    RC_ASSERT(
        std::ranges::equal(map.prefix(view, std::get<0>(key), std::get<1>(key)).reversed().keys(),
                           expected | std::views::reverse | std::views::keys));
  };
  check_property(sanitized ? 4 : 30, [&] {
    run_container_trial<Map<Key, int>, Model>([&] { return open(); }, change, agree);
  });
}

TEST_F(Keys, ASetHoldsThemInOrderAndKeepsItsKeyType) {
  open().atomically([](Transaction& tx) {
    std::array refs{tx.create(1), tx.create(2)};
    const auto set = Set<Ref<int>>::root(tx, "refs");
    EXPECT_TRUE(set.insert(tx, refs[1]) && set.insert(tx, refs[0]) && !set.insert(tx, refs[0]));
    std::ranges::sort(refs);
    EXPECT_TRUE(std::ranges::equal(set.all(tx), refs));
    EXPECT_TRUE(set.erase(tx, refs[0]) && !set.contains(tx, refs[0]) && set.contains(tx, refs[1]));
    EXPECT_ERROR(type_mismatch, "Set<Ref>, and this program has it as Set<enum<int8>>",
                 Set<Level>::find(tx, "refs"));

    const auto words = Set<std::string>::root(tx, "words");
    for (const char* word : {"a\xff", "a\xff\xff", "b", "a", "\xff"}) words.insert(tx, word);
    EXPECT_THAT(to_vector(words.prefix(tx, "a\xff")), ElementsAre("a\xff", "a\xff\xff"));
    EXPECT_THAT(to_vector(words.prefix(tx, "\xff")), ElementsAre("\xff"));
    EXPECT_THAT(tx.names(), ElementsAre("refs", "words"));
    EXPECT_THAT(tx.names("w"), ElementsAre("words"));
  });
}

TEST_F(Keys, AScanOfThemTouchesNoValueAndPeekCopiesNone) {
  const Region region = open();
  using Texts = Map<int, std::string>;
  const auto [texts, numbers] = region.atomically([](Transaction& tx) {
    const std::pair made{Texts::create(tx), Map<int, Number>::create(tx)};
    made.first.put(tx, 1, "one");
    made.second.put(tx, 1, 11);
    return made;
  });
  Transaction scanner = region.begin();
  at(scanner, "first") = texts.all(scanner).keys().front();
  region.atomically(
      [map = texts](Transaction& tx) { map.update(tx, 1, [](auto& text) { text = "uno"; }); });
  EXPECT_NO_THROW(scanner.commit());

  const Transaction reader = region.begin();
  EXPECT_EQ(texts.peek(reader, 1), "uno");
  EXPECT_EQ(texts.peek(reader, 1)->data(), texts.peek(region.begin(), 1)->data());
  EXPECT_EQ(*numbers.peek(reader, 1), 11);
  EXPECT_TRUE(!texts.peek(reader, 2) && numbers.peek(reader, 2) == nullptr);
}

TEST_F(Keys, ARangeIsMisuseAfterItsBodyAndFollowsATransactionThatMoves) {
  const Region region = open();
  using Numbers = Map<int, int>;
  Numbers::Range kept;
  Queue<int>::Range items;
  const Numbers map = region.atomically([&](Transaction& tx) {
    const Numbers made = Numbers::create(tx);
    made.put(tx, 1, 1);
    tx.nested([&](Transaction& child) { kept = made.all(child); });
    EXPECT_ERROR(misuse, "range", kept.begin());
    kept = made.all(tx);
    items = Queue<int>::create(tx).all(tx);
    return made;
  });
  region.atomically([&](Transaction&) { EXPECT_ERROR(misuse, "range", kept.begin()); });
  EXPECT_ERROR(misuse, "range", items.begin());
  auto taken = region.read([&](const View& view) { return map.all(view) | std::views::take(1); });
  EXPECT_ERROR(misuse, "range", taken.begin());

  std::optional<Transaction> first = region.begin();
  const auto entry = map.all(*first).begin();
  Transaction second = std::move(*first);
  first.reset();
  EXPECT_EQ((*entry).second, 1);
  second = region.begin();
  EXPECT_ERROR(misuse, "range", *entry);
}

TEST_F(Keys, APrefixIsNeverNarrowedAndAnUpdateMayEraseItsKey) {
  open().atomically([](Transaction& tx) {
    const auto map = Map<std::pair<std::uint32_t, int>, int>::create(tx);
    map.put(tx, {7, 1}, 0);
    EXPECT_ERROR(misuse, "out of range", map.prefix(tx, (Number{1} << 32) + 7));
    EXPECT_TRUE(map.update(tx, {7, 1}, [&](int&) { map.erase(tx, {7, 1}); }));
    EXPECT_TRUE(map.prefix(tx, 7).empty());
  });
}

TEST_F(Keys, AQueueIsListedWithoutTakingEvenWhileItIsPopped) {
  open().atomically([](Transaction& tx) {
    const auto queue = Queue<int>::create(tx);
    EXPECT_TRUE(queue.all(tx).empty());
    for (int i = 0; i < 5; ++i) queue.push(tx, i);
    EXPECT_THAT(to_vector(queue.all(tx)), ElementsAre(0, 1, 2, 3, 4));
    auto item = queue.all(tx).begin();
    for (int i = 0; i < 3; ++i) queue.pop(tx);
    EXPECT_ERROR(misuse, "popped", *item);
    EXPECT_EQ(*++item, 3);
  });
}

}  // namespace
}  // namespace shmtx::test::keys
