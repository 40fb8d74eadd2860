// Dumps to and from the real tools of LMDB and Berkeley DB.
#include "shell.hpp"

namespace shmtx::test {
namespace {

using namespace std::string_literals;

using ByteMap = Map<std::string, std::string>;
using Pairs = std::vector<std::pair<std::string, std::string>>;

struct Note {
  std::string text;
};
SHMTX_RECORD(Note, text);

std::string section(const std::string& header, const Pairs& pairs) {
  std::string text = "VERSION=3\nformat=bytevalue\n" + header + "HEADER=END\n";
  for (const auto& [key, value] : pairs) {
    for (const std::string& item : {key, value}) {
      text += ' ';
      for (const char byte : item) text += fmt::format("{:02x}", static_cast<unsigned char>(byte));
      text += '\n';
    }
  }
  return text + "DATA=END\n";
}

Pairs every_byte() {
  Pairs pairs{{"\0"s, ""}};
  for (int byte = 1; byte < 256; ++byte) {
    pairs.emplace_back(std::string(1, static_cast<char>(byte)),
                       std::string(3, static_cast<char>(byte)));
  }
  return pairs;
}

class OtherStores : public ShellTest {
 protected:
  void make_lmdb(const std::string& dump) const {
    write("source", dump);
    output_of("rm -rf old; mkdir old && mdb_load -f source old");
  }

  Pairs pairs_of(const std::string& name) const {
    return open().read([&](const View& view) {
      const ByteMap::Range all = ByteMap::find(view, name).value().all(view);
      return Pairs(all.begin(), all.end());
    });
  }
};

TEST_F(OtherStores, LmdbComesInAndGoesBackUnchanged) {
  make_lmdb(section("database=bytes\ntype=btree\n", every_byte()) +
            section("database=a \\ name\n", {{std::string(511, 'k'), std::string(70'000, 'v')}}) +
            section("database=empty\n", {}) +
            section("database=numbers\nintegerkey=1\n", {{"\2\0\0\0"s, "b"}, {"\0\1\0\0"s, "c"}}) +
            section("database=tags\ndupsort=1\n", {{"k", "a\0"s}, {"k", "b"}, {"l", "a"}}) +
            section("database=zone\n", {{"k", "v"}}));
  output_of("mdb_dump -a old | shmtx load region");
  EXPECT_EQ(pairs_of("bytes"), every_byte());
  open().read([](const View& view) {
    EXPECT_EQ((Map<std::uint32_t, std::string>::find(view, "numbers")->get(view, 256)), "c");
    using Tags = Set<std::tuple<std::string, std::string>>;
    EXPECT_EQ(std::ranges::distance(Tags::find(view, "tags")->prefix(view, "k")), 2);
  });

  output_of("mkdir new && shmtx dump region --format mdb | mdb_load new");
  EXPECT_EQ(output_of("mdb_dump -a new | grep -v ^mapsize="),
            output_of("mdb_dump -a old | grep -v ^mapsize="));
}

TEST_F(OtherStores, MdbLoadFailsOnADumpThatFailed) {
  open().atomically([](Transaction& tx) {
    for (int i = 0; i < 20'000; ++i) ByteMap::root(tx, "keys").put(tx, std::to_string(i), "value");
    ByteMap::root(tx, "keys").put(tx, std::string(600, 'z'), "");
    ByteMap::root(tx, "fine").put(tx, "k", "v");
    ByteMap::root(tx, "no\nname").put(tx, "k", "v");
  });
  for (const std::string names : {"keys", "fine $'no\\nname'"}) {
    EXPECT_EQ(run("shmtx dump region " + names + " --format mdb >failed").status, 1);
    EXPECT_NE(run("rm -rf new; mkdir new; mdb_load -f failed new").status, 0) << names;
  }
}

TEST_F(OtherStores, AnOrderThatIsNotKeptIsWarnedOf) {
  make_lmdb(section("database=backwards\nreversekey=1\n", {{"ab", "v"}, {"ba", "w"}}));
  EXPECT_THAT(run("mdb_dump -a old | shmtx load region").errors,
              HasSubstr("reversekey is not kept"));
  EXPECT_EQ(pairs_of("backwards"), (Pairs{{"ab", "v"}, {"ba", "w"}}));
}

TEST_F(OtherStores, LmdbsMainDatabaseTakesAName) {
  make_lmdb(section("", {{"k", "v"}}));
  EXPECT_EQ(run("mdb_dump old | shmtx load region").errors, "");
  output_of("mdb_dump old | shmtx load region --name sessions");
  for (const char* name : {"main", "sessions"}) EXPECT_EQ(pairs_of(name), (Pairs{{"k", "v"}}));

  output_of("mkdir new && shmtx dump region main --format mdb | grep -v ^database= | mdb_load new");
  EXPECT_EQ(output_of("mdb_dump new | grep '^ '"), output_of("mdb_dump old | grep '^ '"));

  make_lmdb(section("database=inner\n", {{"k", "v"}}));
  EXPECT_THAT(run("mdb_dump old | shmtx load copy").errors, HasSubstr("mdb_dump -a gives"));
}

TEST_F(OtherStores, LmdbsPrintedBackslashesAreNotGuessedAt) {
  make_lmdb(section("", {{"k", "caf\u00e9\n"}}));
  EXPECT_THAT(run("mdb_dump -p old | shmtx load region").errors, HasSubstr("warning: from line"));
  EXPECT_EQ(pairs_of("main"), (Pairs{{"k", "caf\u00e9\n"}}));

  for (const char* path : {R"(C:\temp)", R"(C:\data)", R"(\\host)", R"(a\41)"}) {
    make_lmdb(section("", {{"k", path}}));
    EXPECT_THAT(failure_of("mdb_dump -p old | shmtx load region --replace"),
                testing::ContainsRegex("line [0-9]+: .* is ambiguous.* without -p"));
  }
  make_lmdb(section("", {{"k", "a\xff"}}));
  output_of("mdb_dump -p old | shmtx load region --replace --trust-escapes");
  EXPECT_EQ(pairs_of("main"), (Pairs{{"k", "a\xff"}}));
}

TEST_F(OtherStores, LmdbTakesEverySortOfName) {
  open().atomically([](Transaction& tx) {
    Map<std::uint64_t, Note>::root(tx, "notes").put(tx, 'a', {"hi"});
    Queue<std::string>::root(tx, "queue").push(tx, "first");
    Set<std::string>::root(tx, "set").insert(tx, "member");
    tx.write(tx.root<char>("single")) = 'x';
  });
  output_of("mkdir new && shmtx dump region --format mdb | mdb_load new");
  EXPECT_EQ(output_of("mdb_dump -ap new | grep '^ '"), R"( a\00\00\00\00\00\00\00
 {"text":"hi"}
 \00\00\00\00\00\00\00\00
 first
 member
)"
                                                       " \n value\n x\n");
  open().atomically([](Transaction& tx) { Set<std::string>::root(tx, "set").insert(tx, ""); });
  EXPECT_THAT(failure_of("shmtx dump region set --format mdb"),
              HasSubstr("the key '' has 0 bytes, and LMDB's have 1 to 511"));
}

TEST_F(OtherStores, BerkeleyDbComesInByEitherFormatAndGoesBack) {
  write("source", section("database=tree\ntype=btree\n", every_byte()) +
                      section("database=caf\\c3\\a9\ntype=hash\n", every_byte()));
  output_of("db_load -f source old.db");
  for (const std::string flag : {"", "-p"}) {
    output_of("db_dump " + flag + " old.db | shmtx load region --replace");
    for (const char* name : {"tree", "caf\u00e9"}) EXPECT_EQ(pairs_of(name), every_byte());
  }
  output_of("shmtx dump region tree --format mdb | grep -v ^mapsize= | db_load new.db");
  EXPECT_EQ(output_of("db_dump -s tree new.db"), output_of("db_dump -s tree old.db"));
}

TEST_F(OtherStores, BerkeleyDbsDuplicatesAndRecordNumbersKeepTheirOrder) {
  write("source", section("type=btree\nduplicates=1\n", {{"k", "b"}, {"k", "a"}, {"k", "b"}}));
  output_of("db_load -f source twice.db && db_dump twice.db | shmtx load region --name twice");
  output_of(R"(printf 'z\n\ny\n' | db_load -T -t recno list.db &&
               db_dump list.db | shmtx load region --name list)");
  EXPECT_EQ(output_of(R"(shmtx get region twice | tr -d '\n')"),
            R"([{"key":["k",0],"value":"b"},{"key":["k",1],"value":"a"},)"
            R"({"key":["k",2],"value":"b"}])");
  EXPECT_EQ(output_of(R"(shmtx get region list | tr -d '\n')"), R"(["z","","y"])");
}

TEST_F(OtherStores, ErrorsNameTheLineAndTheCause) {
  for (const auto& [rest, cause] : std::map<std::string, std::string>{
           {" 61\n 62\n", "line 5: the dump has been cut short"},
           {" 61\nDATA=END\n", "line 5: the last key has no value"},
           {" 61\n 6\nDATA=END\n", "line 5: '6' is not pairs of hexadecimal digits"},
           {"61\n", "line 4: '61' is neither DATA=END nor an item"},
           {" 61\n 62\n 61\n 63\nDATA=END\n", "line 7: the key 'a' is on an earlier line too"},
           {" 61\n\nDATA=END\n", "line 5: this blank line may be an empty value"},
           {" 61\n\n 62\n\nDATA=END\n", "line 5: this blank line may be an empty value"},
           {" " + std::string(2050, '6') + "\n 62\nDATA=END\n", "has 1025 bytes"},
           {"DATA=END\nVERSION=3\nHEADER=END\n", "line 6: the database 'main' is there twice"},
           {"DATA=END\nformat=print \nHEADER=END \n", "line 6: spaces have been added"},
           {"DATA=END\nVERSION=4\n", "line 5: 'VERSION=4' is not known"}}) {
    write("input", "VERSION=3\nformat=bytevalue\nHEADER=END\n" + rest);
    EXPECT_THAT(failure_of("shmtx load region input"), HasSubstr(cause));
    EXPECT_FALSE(exists(path()));
  }
}

}  // namespace
}  // namespace shmtx::test
