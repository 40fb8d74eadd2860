// ls, get and dump, and the way back through load.
#include <nlohmann/json.hpp>

#include "coordinator/client/system_roots.hpp"
#include "shell.hpp"

namespace shmtx::test {
namespace {

using namespace std::string_literals;

enum class Tier : std::uint8_t { basic, gold };

struct Customer {
  std::string name;
  std::vector<std::string> tags;
  std::optional<std::int64_t> age;
  Ref<Number> balance;
  bool operator==(const Customer&) const = default;
};
SHMTX_RECORD(Customer, name, tags, age, balance);

using Customers = Map<std::tuple<std::uint32_t, std::string>, Customer>;

struct EveryField {
  bool flag = true;
  char letter = '\xe9';
  std::int8_t tiny = -128;
  std::int64_t least = INT64_MIN;
  std::uint64_t most = UINT64_MAX;
  float ratio = 0.1F;
  double amount = 5e-324;
  Tier tier = Tier::gold;
  std::string text = "a\0\"\\\n\u00e9"s;
  std::string binary = "\xff\0"s;
  std::chrono::milliseconds pause{-5};
  std::chrono::sys_seconds time{1700000000s};
  std::chrono::year_month_day date = std::chrono::year{-44} / 3 / 15;
  std::vector<std::uint8_t> bytes{1, 255};
  std::vector<bool> bits{true, false};
  std::array<std::int32_t, 2> corners{-1, 1};
  std::optional<std::optional<int>> inner{std::optional<int>{}};
  std::optional<Ref<int>> no_ref{Ref<int>{}};
  std::map<std::string, int> counts{{"hex", 1}};
  std::map<std::string, int> odd_counts{{"\xff", 1}};
  std::map<int, std::string> names{{-1, ""}};
  std::tuple<std::int8_t, std::pair<bool, std::string>> parts{1, {false, "x"}};
  std::vector<EveryField> children;
  bool operator==(const EveryField&) const = default;
};
SHMTX_RECORD(EveryField, flag, letter, tiny, least, most, ratio, amount, tier, text, binary, pause,
             time, date, bytes, bits, corners, inner, no_ref, counts, odd_counts, names, parts,
             children);

struct OldCount {
  std::uint8_t count = 0;
  std::vector<std::uint8_t> history;
  std::string dropped;
};
SHMTX_RECORD(OldCount, count, history, dropped);

struct NewCount {
  std::int64_t count = 0;
  std::vector<std::int16_t> history;
  int added = 5;
};
SHMTX_RECORD(NewCount, added, history, count);

struct RingLink {
  static constexpr std::string_view type_name = "ring link";
  Ref<RingLink> next;
  Number value;
};

struct Point {
  std::int32_t x;
  std::int32_t y;
  bool operator==(const Point&) const = default;
};

struct Marked {
  static constexpr std::string_view type_name = "marked";
  std::int16_t value;
  bool operator==(const Marked&) const = default;
};

struct Team {
  Queue<std::string> inbox;
  Map<int, Customer> members;
  Vector<Marked> marks;
  Set<std::string> labels;
};
SHMTX_RECORD(Team, inbox, members, marks, labels);

void add_customers(Transaction& tx) {
  const Customers customers = Customers::root(tx, "customers");
  customers.put(tx, {7, "ada"}, {"Ada", {"x", "y"}, 36, tx.create<Number>(100)});
  customers.put(tx, {8, "bob"}, {.name = "Bob"});
}

void add_ring(Transaction& tx) {
  const Ref<RingLink> head = tx.root<RingLink>("ring");
  tx.write(head) = {tx.create(RingLink{tx.create(RingLink{head, 3}), 2}), 1};
}

void expect_ring(const View& view) {
  const Ref<RingLink> head = view.find<RingLink>("ring").value();
  const RingLink& third = view.read(view.read(view.read(head).next).next);
  EXPECT_EQ(third.value, 3);
  EXPECT_TRUE(third.next == head);
}

class Dump : public ShellTest {
 protected:
  /// Loads a dump into the new region `copy`, and into `used`, which has other data.
  void for_both_copies(const std::function<void(const View&)>& expect) const {
    set(open_copy("used"), "other", 1);
    output_of("shmtx dump region >dump && shmtx load copy dump && shmtx load used <dump");
    output_of("shmtx dump copy | cmp - dump && shmtx check copy && shmtx check used");
    for (const char* name : {"copy", "used"}) {
      SCOPED_TRACE(name);
      open_copy(name).read(expect);
    }
  }
};

TEST_F(Dump, LsShowsTypesAndCounts) {
  open().atomically([](Transaction& tx) {
    add_customers(tx);
    add_ring(tx);
    at(tx, "count") = 1;
    Queue<double>::root(tx, "jobs").push(tx, 1);
    Set<int>::root(tx, "none");
  });
  EXPECT_EQ(output_of("shmtx ls region | tr -s ' '"),
            "count int64\n"
            "customers Map<tuple<uint32, string>, record Customer> 2 entries\n"
            "jobs Queue<double> 1 entry\n"
            "none Set<int32> 0 entries\n"
            "ring 'ring link' (plain data, 16 bytes, aligned to 8)\n");
  EXPECT_EQ(output_of("shmtx ls region co --json"),
            R"({"names":[{"name":"count","type":"int64","entries":null}]})"
            "\n");
}

TEST_F(Dump, LsShowsTheFieldsOfRecordsOnRequest) {
  write("input", R"({"id":7,"tags":["a"],"home":{"city\u001b":"x"}})");
  output_of("shmtx load region input --name users --key id");
  EXPECT_THAT(output_of("shmtx ls region --fields"),
              testing::EndsWith("  Record { id: int64, tags: vector<string>, home: record home }\n"
                                "  home { city\\x1b: string }\n"));
  EXPECT_THAT(output_of("shmtx ls region --fields --json"),
              testing::HasSubstr(R"("records":["Record { id: int64,)"));
}

TEST_F(Dump, GetShowsObjectsAndEntries) {
  open().atomically([](Transaction& tx) {
    add_customers(tx);
    tx.write(tx.root<Point>("point")) = {1, -1};
    Map<int, std::string>::root(tx, "signed").put(tx, -5, "minus five");
    for (const char* key : {"", "7", "\xff"}) Set<std::string>::root(tx, "set").insert(tx, key);
    for (const int item : {4, 5}) Queue<int>::root(tx, "queue").push(tx, item);
    Vector<bool>::root(tx, "vector").push_back(tx, true);
  });
  EXPECT_EQ(output_of(R"(shmtx get region customers '[8, "bob"]')"),
            R"({"name":"Bob","tags":[],"age":null,"balance":null})"
            "\n");
  const auto all = nlohmann::json::parse(output_of("shmtx get region customers"));
  EXPECT_EQ(all.at(0).at("key"), nlohmann::json::array({7, "ada"}));
  const std::string balance = all.at(0).at("value").at("balance").at("ref");
  for (const auto& [words, shown] :
       std::map<std::string, std::string>{{balance, "100"},
                                          {"point", R"({"hex":"01000000ffffffff"})"},
                                          {"signed -5", R"("minus five")"},
                                          {"set ''", "true"},
                                          {"set 7", "true"},
                                          {R"(set --json-key '{"hex":"ff"}')", "true"},
                                          {"queue", "[\n4,\n5\n]"},
                                          {"queue 1", "5"},
                                          {"vector 0", "true"}}) {
    EXPECT_EQ(output_of("shmtx get region " + words), shown + "\n");
  }
  for (const auto& [words, cause] :
       std::map<std::string, std::string>{{"absent", "nothing named 'absent'"},
                                          {"point 1", "has no keys"},
                                          {"signed 6", "no entry '6'"},
                                          {"signed six", "the keys of 'signed' are int32"},
                                          {"signed 2147483648", "int32 is needed"},
                                          {"queue 2", "no entry '2'"},
                                          {"queue last", "positions from 0"}}) {
    EXPECT_THAT(failure_of("shmtx get region " + words), HasSubstr(cause));
  }
}

TEST_F(Dump, KeepsUsersTextFromSteeringATerminal) {
  const std::string text = "\x1b[2J\x7f\u009b\n";
  open().atomically(
      [&](Transaction& tx) { Map<std::string, std::string>::root(tx, text).put(tx, text, text); });
  write("name", text + ".");
  for (const std::string call : {"ls region", "ls region --json", "dump region",
                                 R"(get region "${n%.}")", R"(get region "$n")"}) {
    const Ended ended = run("n=$(<name); shmtx " + call);
    EXPECT_THAT(ended.output + ended.errors, testing::MatchesRegex("[ -~\n]*\\[2J[ -~\n]*"));
  }
}

TEST_F(Dump, ReadingNeitherCreatesNorChangesARegion) {
  for (const std::string call : {"ls region", "get region x", "dump region"}) {
    EXPECT_THAT(failure_of("shmtx " + call), HasSubstr("no region"));
  }
  EXPECT_FALSE(exists(path()));
  crash_after([](const Region& region) { set(region, "x", 1); });
  const auto before = read_files(path());
  EXPECT_EQ(output_of("shmtx ls region >names && shmtx dump region >dump && shmtx get region x"),
            "1\n");
  EXPECT_TRUE(read_files(path()) == before);
  EXPECT_THAT(failure_of("shmtx dump region >/dev/full"), HasSubstr("standard output"));
}

TEST_F(Dump, RoundTripsEveryTypeOfField) {
  const EveryField record{.children = {EveryField{}}};
  open().atomically([&](Transaction& tx) {
    Vector<EveryField>::root(tx, "records").push_back(tx, {});
    Queue<EveryField>::root(tx, "nested").push(tx, record);
  });
  EXPECT_EQ(output_of("shmtx get region records 0"),
            R"({"flag":true,"letter":233,"tiny":-128,"least":-9223372036854775808,)"
            R"("most":18446744073709551615,"ratio":0.1,"amount":5e-324,"tier":1,)"
            R"("text":"a\u0000\"\\\né","binary":{"hex":"ff00"},"pause":-5,"time":1700000000,)"
            R"("date":"-044-03-15","bytes":{"hex":"01ff"},"bits":[true,false],"corners":[-1,1],)"
            R"("inner":[null],"no_ref":[null],"counts":{"hex":1},"odd_counts":[[{"hex":"ff"},1]],)"
            R"("names":[[-1,""]],"parts":[1,[false,"x"]],"children":[]})"
            "\n");
  for_both_copies([&](const View& view) {
    EXPECT_TRUE(Vector<EveryField>::find(view, "records")->get(view, 0) == EveryField{});
    EXPECT_TRUE(*Queue<EveryField>::find(view, "nested")->all(view).begin() == record);
  });
}

TEST_F(Dump, RoundTripsRecordsOfEveryAgeOfTheirType) {
  open().atomically([](Transaction& tx) {
    Map<int, OldCount>::root(tx, "counts").put(tx, 1, {200, {255}, "kept"});
    Map<int, NewCount>::root(tx, "counts").put(tx, 2, {-1, {-300}, 6});
  });
  for_both_copies([](const View& view) {
    const auto counts = Map<int, NewCount>::find(view, "counts").value();
    const NewCount old = counts.get(view, 1).value();
    EXPECT_TRUE(old.count == 200 && old.history.at(0) == 255 && old.added == 5);
    EXPECT_EQ(counts.get(view, 2)->history.at(0), -300);
    EXPECT_EQ((Map<int, OldCount>::find(view, "counts")->get(view, 1)->dropped), "kept");
  });
}

TEST_F(Dump, RoundTripsTheBitsOfEveryNumber) {
  std::vector<std::uint64_t> bits{0x7ff8000000000000, 0xfff8000000000000, 0x7ff8000000000123,
                                  0x7ff0000000000000, 0xfff0000000000000, 0x8000000000000000,
                                  0x7fefffffffffffff, 0x43f0000000000000, 1};
  for (std::uint64_t i = 1; i < 500; ++i) bits.push_back(i * 0x9e3779b97f4a7c15);
  open().atomically([&](Transaction& tx) {
    for (const std::uint64_t word : bits) {
      Vector<double>::root(tx, "doubles").push_back(tx, std::bit_cast<double>(word));
      const auto half = static_cast<std::uint32_t>(word >> 32);
      Vector<float>::root(tx, "floats").push_back(tx, std::bit_cast<float>(half));
    }
  });
  EXPECT_EQ(output_of("shmtx get region doubles 0"), "\"NaN\"\n");
  for_both_copies([&](const View& view) {
    for (std::size_t i = 0; i < bits.size(); ++i) {
      EXPECT_EQ(std::bit_cast<std::uint64_t>(Vector<double>::find(view, "doubles")->get(view, i)),
                bits[i]);
      EXPECT_EQ(std::bit_cast<std::uint32_t>(Vector<float>::find(view, "floats")->get(view, i)),
                bits[i] >> 32);
    }
  });
}

TEST_F(Dump, RoundTripsEverySortOfKeyAndElement) {
  using Mixed = std::tuple<std::int8_t, std::string, std::array<char, 2>, std::chrono::sys_seconds>;
  const auto for_each_pair = [](auto visit) {
    visit("bool", true, false);
    visit("char", '\xe9', '\xe9');
    visit("int64", INT64_MIN, UINT64_MAX);
    visit("uint16", std::uint16_t{65535}, Point{1, 2});
    visit("enum", Tier::gold, Tier::gold);
    visit("duration", -5ms, Marked{3});
    visit("\xff\0"s, "\0\xff"s, ""s);
    visit("tuple", Mixed{-1, "\0"s, {'\xff', 'a'}, {}}, "\xc0\x80"s);
  };
  open().atomically([&](Transaction& tx) {
    for_each_pair([&]<class K, class V>(const std::string& name, K key, V value) {
      Map<K, V>::root(tx, name).put(tx, key, value);
    });
    Set<Tier>::root(tx, "set").insert(tx, Tier::gold);
  });
  for_both_copies([&](const View& view) {
    for_each_pair([&]<class K, class V>(const std::string& name, K key, V value) {
      const Map<K, V> map = Map<K, V>::find(view, name).value();
      EXPECT_TRUE(map.size(view) == 1 && map.get(view, key) == value) << name;
    });
    EXPECT_TRUE(Set<Tier>::find(view, "set")->contains(view, Tier::gold));
  });
}

TEST_F(Dump, RoundTripsLinksFromRecordsAndKeys) {
  open().atomically([](Transaction& tx) {
    const Ref<Number> shared = tx.create<Number>(100);
    const Ref<Number> gone = tx.create<Number>(0);
    tx.destroy(gone);
    const Team team{Queue<std::string>::create(tx), Map<int, Customer>::create(tx),
                    Vector<Marked>::create(tx), Set<std::string>::create(tx)};
    team.inbox.push(tx, "hello");
    team.members.put(tx, 1, {.balance = shared});
    team.members.put(tx, 2, {.balance = gone});
    team.labels.insert(tx, "red");
    Map<Ref<Number>, Team>::root(tx, "teams").put(tx, shared, team);
    tx.write(tx.root<Ref<Number>>("alias")) = shared;
  });
  for_both_copies([](const View& view) {
    const Ref<Number> shared = view.read(view.find<Ref<Number>>("alias").value());
    const Team team = Map<Ref<Number>, Team>::find(view, "teams")->get(view, shared).value();
    EXPECT_EQ(view.read(shared), 100);
    EXPECT_TRUE(team.members.get(view, 1)->balance == shared);
    EXPECT_ERROR(invalid_ref, "", view.read(team.members.get(view, 2)->balance));
    EXPECT_EQ(*team.inbox.all(view).begin(), "hello");
    EXPECT_EQ(team.marks.size(view), 0);
    EXPECT_TRUE(team.labels.contains(view, "red"));
  });
}

TEST_F(Dump, KeepsLinksInPlainStructsByKeepingIdsInANewRegion) {
  struct Holder {
    Vector<Marked> marks;
    Map<int, Marked> by_number;
    Queue<Marked> line;
  };
  const auto [loose, holder] = open().atomically([](Transaction& tx) {
    add_ring(tx);
    const Holder made{Vector<Marked>::create(tx), Map<int, Marked>::create(tx),
                      Queue<Marked>::create(tx)};
    for (std::int16_t i = 0; i < 2000; ++i) made.marks.push_back(tx, {i});
    made.by_number.put(tx, 1, {2});
    made.line.push(tx, {3});
    tx.write(tx.root<Holder>("holder")) = made;
    return std::pair{tx.create<Number>(9), made};
  });
  output_of("shmtx dump region | shmtx load copy && shmtx check copy");
  output_of("shmtx dump region ring holder | shmtx load part && shmtx check part");
  for (const char* name : {"copy", "part"}) {
    open_copy(name).atomically([&, &made = holder](Transaction& tx) {
      expect_ring(tx);
      made.marks.push_back(tx, {7});
      EXPECT_EQ(made.marks.get(tx, 1999).value, 1999);
      EXPECT_EQ(made.by_number.get(tx, 1)->value, 2);
      EXPECT_EQ(made.line.pop(tx).value, 3);
    });
  }
  const auto read_loose = [ref = loose](const View& view) { return view.read(ref); };
  EXPECT_EQ(open_copy().read(read_loose), 9);
  EXPECT_ERROR(invalid_ref, "", open_copy("part").read(read_loose));

  set(open_copy("used"), "other", 1);
  EXPECT_THAT(failure_of("shmtx dump region ring | shmtx load used"),
              HasSubstr("load into a new or empty directory"));
  EXPECT_EQ(output_of("shmtx ls used"), "other  int64\n");
}

TEST_F(Dump, LeavesOutTheLibrarysOwnRecords) {
  using Table = Map<std::string, Ref<Number>>;
  struct Tables {
    Table first;
    Table second;
  };
  set(open(), "x", 1);
  const std::string before = output_of("shmtx dump region");
  open().atomically([](Transaction& tx) {
    const auto tables = detail::two_phase::take_at_root<Tables>(
        tx, detail::two_phase::SystemRoot::outcomes,
        [&] { return Tables{Table::create(tx), Table::create(tx)}; });
    tables.second.put(tx, "page", tx.create<Number>(1));
  });
  EXPECT_EQ(output_of("shmtx dump region"), before);
}

TEST_F(Dump, IsOneSnapshotWhileWritersRun) {
  using Accounts = Map<int, Number>;
  constexpr int count = 5000;
  const Region region = open();
  const Accounts accounts = region.atomically([](Transaction& tx) {
    const Accounts made = Accounts::root(tx, "accounts");
    for (int i = 0; i < count; ++i) made.put(tx, i, 10);
    return made;
  });
  // The dump is larger than a pipe holds, so it waits in the middle for its reader.
  Process dumper =
      start("mkfifo go; shmtx dump region | { read -r; : >started; read -r <go; cat >dump; }");
  await([&] { return exists(scratch / "started"); });
  region.atomically([&](Transaction& tx) {
    accounts.erase(tx, 100, count);
    accounts.put(tx, count, 1);
    at(tx, "later") = 1;
  });
  tidy(region);
  output_of("echo >go");
  EXPECT_EQ(dumper.wait(), 0);
  EXPECT_EQ(output_of(R"(grep -c '"value":10}' dump; grep -c . dump)"), "5000\n5002\n");
}

}  // namespace
}  // namespace shmtx::test
