#include "container_trial.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::test::records {
namespace {

using Records = OneRegion;
enum class Colour : std::uint8_t { red, green };

struct Part {
  std::string name;
  std::vector<Part> parts;
  bool operator==(const Part&) const = default;
};
SHMTX_RECORD(Part, name, parts);

struct Everything {
  std::int8_t small = 0;
  std::uint64_t large = 0;
  char letter = 0;
  bool flag = false;
  float single = 0;
  double real = 0;
  Colour colour{};
  std::string text = "default";
  std::vector<bool> bits{true};
  std::optional<std::optional<int>> maybe = 1;
  std::array<std::byte, 3> bytes{};
  std::map<std::string, std::pair<int, Part>> named;
  std::chrono::sys_time<std::chrono::microseconds> time;
  std::chrono::duration<double> length{};
  std::chrono::year_month_day day{};
  Ref<Number> ref;
  Map<int, Everything> more;
  bool operator==(const Everything&) const = default;
};
SHMTX_RECORD(Everything, small, large, letter, flag, single, real, colour, text, bits, maybe, bytes,
             named, time, length, day, ref, more);

TEST_F(Records, EverySortOfFieldComesBackFromEachContainer) {
  Everything full{-128,
                  ~std::uint64_t{0},
                  '\xff',
                  true,
                  -1.5F,
                  1e300,
                  Colour::green,
                  std::string(500, '\0'),
                  {},
                  std::nullopt,
                  {std::byte{255}},
                  {{"a", {-1, {"outer", {{"inner", {}}}}}}},
                  decltype(Everything::time){-1us},
                  0.25s,
                  std::chrono::year{-5} / 2 / 31};
  open().atomically([&](Transaction& tx) {
    full.ref = tx.create<Number>(7);
    full.more = Map<int, Everything>::root(tx, "map");
    full.more.put(tx, 1, full);
    Queue<Everything>::root(tx, "queue").push(tx, full);
    const auto vector = Vector<Everything>::root(tx, "vector");
    for (int i = 0; i < 2; ++i) vector.push_back(tx, {});
    vector.set(tx, 1, full);
  });
  const Region region = open();
  region.atomically([&](Transaction& tx) {
    EXPECT_TRUE(full.more.get(tx, 1) == full);
    const auto queue = Queue<Everything>::root(tx, "queue");
    const auto vector = Vector<Everything>::root(tx, "vector");
    EXPECT_TRUE(queue.pop(tx) == full && vector.pop_back(tx) == full);
    EXPECT_TRUE(vector.get(tx, 0) == Everything{});
    full.more.destroy(tx);
    queue.destroy(tx);
    vector.destroy(tx);
    tx.destroy(full.ref);
  });
  EXPECT_EQ(region.stats().objects, 0U);
}

namespace v1 {
struct Line {
  std::string item;
};
SHMTX_RECORD(Line, item);
struct Order {
  std::int16_t count = 0;
  std::string note;
  std::vector<Line> lines;
};
SHMTX_RECORD(Order, count, note, lines);
}  // namespace v1

// Reordered and widened, with a field added here and in the lines, and one removed.
namespace v2 {
struct Line {
  std::int64_t price = -1;
  std::string item;
};
SHMTX_RECORD(Line, price, item);
struct Order {
  std::vector<Line> lines;
  std::int64_t credit = 100;
  std::int32_t count = 0;
};
SHMTX_RECORD(Order, lines, credit, count);
}  // namespace v2

struct Renamed {
  std::int64_t count = 0;
  std::string note;
  std::int64_t credit = 200;
};
SHMTX_RECORD(Renamed, count, note, credit);

template <class Order>
Map<int, Order> orders(Transaction& tx) {
  return Map<int, Order>::root(tx, "orders");
}

template <class Credit>
struct Other {
  Credit credit{};
};
SHMTX_RECORD(Other<std::string>, credit);
SHMTX_RECORD(Other<std::uint64_t>, credit);

TEST_F(Records, AnIncompatibleChangeNamesTheRecordTheFieldAndBothTypes) {
  const Region region = open();
  const auto early = region.atomically([](Transaction& tx) {
    orders<Renamed>(tx).put(tx, 0, {});
    return Map<int, v1::Order>::create(tx);
  });
  region.atomically([&](Transaction& tx) {
    EXPECT_ERROR(type_mismatch,
                 "'credit' of the record 'Other<std::string>' is stored as int64, and this program "
                 "has it as string",
                 orders<Other<std::string>>(tx));
    EXPECT_ERROR(type_mismatch, "as uint64", orders<Other<std::uint64_t>>(tx));
    EXPECT_ERROR(type_mismatch,
                 "record Renamed>, and this program has it as Map<int32, record Part>",
                 orders<Part>(tx));
    EXPECT_ERROR(type_mismatch, "record Renamed", orders<int>(tx));

    // A handle that comes from no `root` or `find` is checked at each use.
    std::bit_cast<Map<int, v2::Order>>(early).put(tx, 1, {.count = 1 << 20});
    EXPECT_ERROR(type_mismatch, "'credit'",
                 std::bit_cast<Map<int, Other<std::string>>>(early).get(tx, 1));
    EXPECT_ERROR(type_mismatch,
                 "'count' of the record 'Order' is stored as int32 and holds 1048576, which does "
                 "not fit this program's int16",
                 early.get(tx, 1));
  });
}

TEST_F(Records, OneThatDoesNotFitStaysInItsQueue) {
  open().atomically([](Transaction& tx) {
    Queue<v2::Order>::root(tx, "queue").push(tx, {.count = -40'000});
    EXPECT_ERROR(type_mismatch, "holds -40000", Queue<v1::Order>::root(tx, "queue").pop(tx));
    EXPECT_EQ(Queue<v2::Order>::root(tx, "queue").pop(tx).count, -40'000);
  });
}

TEST_F(Records, TwoProgramsThatAddFieldsAtOnceConflict) {
  const Region region = open();
  const auto map = region.atomically(orders<v1::Order>);
  Transaction first = region.begin();
  Transaction second = region.begin();
  std::bit_cast<Map<int, v2::Order>>(map).put(first, 1, {});
  orders<Renamed>(second).put(second, 2, {});
  first.commit();
  EXPECT_ERROR(conflict, "", second.commit());
}

TEST_F(Records, UpdatesOfDifferentKeysDoNotConflictAsTheirNumbersGrow) {
  const Region region = open();
  const auto map = region.atomically([](Transaction& tx) {
    for (const int key : {1, 2}) orders<Renamed>(tx).put(tx, key, {});
    return orders<Renamed>(tx);
  });
  std::array writers{region.begin(), region.begin()};
  for (const int key : {1, 2}) {
    map.update(writers.at(static_cast<std::size_t>(key - 1)), key,
               [](Renamed& order) { order.count = 1 << 30; });
  }
  for (Transaction& tx : writers) EXPECT_NO_THROW(tx.commit());
}

/// Every field that any version has. Unset means that no program has written it.
struct ModelOrder {
  std::optional<std::string> note;
  std::optional<Number> credit;
  Number count = 0;
  std::vector<std::pair<std::string, Number>> lines;
};

TEST_F(Records, OldAndNewProgramsInAnyOrderAgreeWithAModel) {
  using Model = std::map<int, ModelOrder>;
  using Handle = Map<int, v1::Order>;
  int serial = 0;
  const auto change = [&](Transaction& tx, Handle map, Model& model) {
    const int key = *between(0, 3);
    const int version = *between(0, 3);
    const int edit = *between(0, 4);
    const auto number = *between<std::int16_t>(-300, 300);
    const std::string text =
        std::to_string(++serial) + std::string(*between<std::size_t>(0, 80), '.');
    if (*between(0, 6) == 5 || !model.contains(key)) {
      map.put(tx, key, {number, text, {}});
      model[key] = {text, {}, number, {}};
      return;
    }
    ModelOrder& expected = model[key];
    const auto edit_lines = [&](auto& lines, const auto& added, auto item_of) {
      if (edit == 0 || lines.empty()) return lines.push_back(added);
      if (edit == 1) lines.erase(lines.begin());
      if (edit == 2) std::ranges::reverse(lines);
      if (edit == 3) std::invoke(item_of, lines.back()) = text;
    };
    using ModelLine = std::pair<std::string, Number>;
    expected.count = number;
    if (version < 2)
      edit_lines(expected.lines, ModelLine{text, version == 0 ? -1 : number}, &ModelLine::first);
    if (version == 0) {
      map.update(tx, key, [&](v1::Order& order) {
        order.count = number;
        edit_lines(order.lines, v1::Line{text}, &v1::Line::item);
      });
    } else if (version == 1) {
      expected.credit = expected.credit.value_or(100) + number;
      std::bit_cast<Map<int, v2::Order>>(map).update(tx, key, [&](v2::Order& order) {
        order.count = number;
        order.credit += number;
        edit_lines(order.lines, v2::Line{number, text}, &v2::Line::item);
      });
    } else {
      expected.note = text;
      expected.credit = expected.credit.value_or(200);
      std::bit_cast<Map<int, Renamed>>(map).update(tx, key, [&](Renamed& order) {
        order.count = number;
        order.note = text;
      });
    }
  };
  const auto agree = [](const View& view, Handle map, const Model& model) {
    RC_ASSERT(map.size(view) == model.size());
    for (const auto& [key, expected] : model) {
      const v1::Order first = map.get(view, key).value();
      const v2::Order second = std::bit_cast<Map<int, v2::Order>>(map).get(view, key).value();
      const Renamed third = std::bit_cast<Map<int, Renamed>>(map).get(view, key).value();
      RC_ASSERT(first.count == expected.count && third.count == expected.count);
      RC_ASSERT(first.note == expected.note.value_or("") &&
                first.lines.size() == expected.lines.size());
      RC_ASSERT(second.credit == expected.credit.value_or(100));
      RC_ASSERT(third.credit == expected.credit.value_or(200));
      std::vector<std::pair<std::string, Number>> lines(second.lines.size());
      std::ranges::transform(second.lines, lines.begin(),
                             [](const v2::Line& line) { return std::pair{line.item, line.price}; });
      RC_ASSERT(lines == expected.lines);
    }
  };
  check_property(sanitized ? 10 : 80, [&] {
    run_container_trial<Handle, Model>([&] { return open(); }, change, agree);
  });
}

struct User {
  std::string name;
  std::vector<std::string> tags;
  std::optional<std::int64_t> age;
  Ref<Number> account;
  std::int64_t credit = 100;
};
SHMTX_RECORD(User, name, tags, age, account, credit);

TEST_F(Records, OneWithFiftyBytesOfTextIsOneObjectOfAtMost160Bytes) {
  const Region region = open();
  constexpr std::uint64_t count = 20'000;
  const auto users = region.atomically([](Transaction& tx) { return Vector<User>::create(tx); });
  tidy(region);
  const Stats before = region.stats();
  region.atomically([&](Transaction& tx) {
    const std::string tag(10, 't');
    const User user{std::string(20, 'n'), {tag, tag, tag}, 36, tx.create<Number>()};
    for (std::uint64_t i = 0; i < count; ++i) users.push_back(tx, user);
  });
  tidy(region);
  constexpr std::uint64_t table_entry_bytes = 16;
  EXPECT_LE(
      (region.stats().memory_used_bytes - before.memory_used_bytes) / count + table_entry_bytes,
      160U);
  EXPECT_LE(region.stats().objects - before.objects, count + count / 100);
}

TEST_F(Records, APreparedBranchCarriesANewFieldThroughARestart) {
  open().atomically([](Transaction& tx) { orders<v1::Order>(tx).put(tx, 1, {5, "kept", {}}); });
  {
    detail::Branch branch{open(), {"id", detail::new_age()}, {}};
    branch.run([](Transaction& tx) {
      orders<v2::Order>(tx).update(tx, 1, [](auto& order) { order.credit = 1; });
    });
    ASSERT_TRUE(branch.prepare("by hand"));
  }
  ASSERT_TRUE(detail::finish_prepared(open(), "id", detail::Decision::commit, [](Transaction&) {}));
  open().atomically([](Transaction& tx) {
    const Renamed order = orders<Renamed>(tx).get(tx, 1).value();
    EXPECT_TRUE(order.count == 5 && order.note == "kept" && order.credit == 1);
    EXPECT_ERROR(type_mismatch, "'credit'", orders<Other<std::string>>(tx));
  });
}

struct Customer {
  static constexpr std::string_view type_name = "customer\n1";
  Number credit;
};

TEST_F(Records, AMismatchOfPlainTypesSaysWhatIsStoredToo) {
  const Region region = open();
  region.atomically([](Transaction& tx) {
    tx.root<Customer>("one");
    Map<int, Customer>::root(tx, "many");
    const auto unnamed = Map<std::string, Blob<24>>::create(tx);
    EXPECT_ERROR(type_mismatch, "created as 'customer\\x0a1' (plain data, 8 bytes",
                 tx.root<Number>("one"));
    EXPECT_ERROR(type_mismatch, "Map<int32, 'customer\\x0a1'", Queue<int>::root(tx, "many"));
    EXPECT_ERROR(type_mismatch, "Map<string, (plain data, 24 bytes",
                 std::bit_cast<Vector<int>>(unnamed).size(tx));
  });
  EXPECT_THAT(region.stats().named_objects.at(0).type, testing::HasSubstr("Map<int32, 'customer"));
}

}  // namespace
}  // namespace shmtx::test::records
