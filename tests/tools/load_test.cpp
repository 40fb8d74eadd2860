// What load takes as JSON, what it refuses, and what it leaves behind when it fails.
#include <fstream>

#include "shell.hpp"

namespace shmtx::test {
namespace {

struct Address {
  std::string city;
};
SHMTX_RECORD(Address, city);

struct Person {
  Number id = 0;
  std::string name = "nobody";
  double score = 0;
  std::optional<Number> age;
  std::vector<std::string> tags;
  Address address;
};
SHMTX_RECORD(Person, id, name, score, age, tags, address);

using People = Map<Number, Person>;

class Load : public ShellTest {
 protected:
  static constexpr const char* load_people = "shmtx load region input --name people --key id";

  std::string refusal_of(const std::string& input, const std::string& call = load_people) const {
    write("input", input);
    const std::string errors = failure_of(call);
    EXPECT_FALSE(exists(path())) << errors;
    return errors;
  }

  /// Starts a load of LMDB's format, and gives it more than one batch but no end.
  Process start_endless_load(std::ofstream& pipe) const {
    output_of("rm -f pipe; mkfifo pipe");
    Process loader = start("exec shmtx load region pipe --name big --replace >loaded 2>&1");
    pipe.open(scratch / "pipe");
    pipe << "VERSION=3\nformat=print\nHEADER=END\n";
    for (int i = 0; i < 1200; ++i) pipe << ' ' << i << "\n " << std::string(8000, 'v') << '\n';
    pipe.flush();
    return loader;
  }
};

TEST_F(Load, MakesAMapOfRecordsFromPlainJson) {
  write("input", R"({"id":1,"name":"Ada","score":1,"age":null,"tags":[],"address":{"city":"Rome"}}
{"tags":["x"],"id":-9007199254740993,"score":2.5,"age":36}
)");
  EXPECT_EQ(output_of(load_people + std::string{" --json"}),
            R"({"names":["people"],"entries":2,"warnings":[]})"
            "\n");
  EXPECT_EQ(output_of("shmtx get region people -9007199254740993"),
            R"({"tags":["x"],"id":-9007199254740993,"score":2.5,"age":36})"
            "\n");
  open().atomically([](Transaction& tx) {
    const People people = People::root(tx, "people");
    const Person first = people.get(tx, 1).value();
    const Person second = people.get(tx, -9007199254740993).value();
    EXPECT_TRUE(first.score == 1 && !first.age && first.address.city == "Rome");
    EXPECT_TRUE(second.name == "nobody" && second.age == 36 && second.tags.at(0) == "x");
    EXPECT_TRUE(people.update(tx, 1, [](Person& person) { person.age = 5; }));
  });
}

TEST_F(Load, TakesFilesAsPeopleSaveThem) {
  write("plain", "{\"id\":\"a\",\"n\":1}\n{\"id\":\"\u00e9\U0001f600\",\"n\":2}\n");
  output_of("shmtx load region plain --name m --key id && shmtx dump region >own");
  write("mdb", "VERSION=3\nformat=print\nHEADER=END\n a\n \n b\n c \nDATA=END\n");
  std::vector<std::string> ways{R"(sed '1s/^/\xef\xbb\xbf/')",
                                R"(sed 's/$/\r/')",
                                R"(tr '\n' '\r')",
                                "sed G",
                                R"(sed '1s/^/\n\n/; 4s/$/\n/; $s/$/\n\n/')",
                                "head -c -1",
                                R"(sed 's/$/\r/' | iconv -f UTF-8 -t UTF-16)",
                                "iconv -f UTF-8 -t UTF-16BE",
                                "iconv -f UTF-8 -t UTF-32"};
  for (const std::string file : {"mdb", "own", "plain"}) {
    if (file == "own") {
      ways.insert(ways.end(), {R"(paste -sd, | sed 's/.*/[&]/')", R"(sed 's/[{,]/&\n  /g')",
                               R"(paste -sd, | sed 's/.*/[&]/; s/[[{,]/&\r\n\t/g')"});
    }
    const auto loaded = [&](const std::string& way) {
      return output_of(fmt::format(
          "<{} {} | shmtx load region --replace --name m {} >report && shmtx get region m", file,
          way, file == "plain" ? "--key id" : ""));
    };
    const std::string clean = loaded("cat");
    EXPECT_THAT(clean, HasSubstr(R"({"key":"a")"));
    for (const std::string& way : ways) EXPECT_EQ(loaded(way), clean) << file << " by " << way;
  }
}

TEST_F(Load, NamesTheLineAndTheCauseInPlainJson) {
  using namespace std::string_literals;
  for (const auto& [second, cause] : std::map<std::string, std::string>{
           {R"({"id":1})", "the key '1' is on an earlier line too"},
           {R"({"n":1})", "the field 'id' is missing"},
           {R"({"id":null})", "the field 'id' is null, where a string or an integer"},
           {R"({"id":"2"})", "the field 'id' has the string '2', but on line 1 a number"},
           {R"({"id":2,"a":1,"a":2})", "the field 'a' is there twice"},
           {R"({"id":2,"a":[{"b":1},{"b":"x"}]})", "the field 'a[].b' has the string 'x'"},
           {R"({"id":2,"a":[-1,18446744073709551615]})", "no integer type holds both"},
           {R"({"id":2,"n":9007199254740993})", "where a number that a double holds is needed"},
           {R"({"id":2,"a":18446744073709551616})", "does not fit 64 bits"},
           {R"({"id":2,"n":NaN})", "JSON has no NaN"},
           {R"({"id":2)", "this is not JSON"},
           {"{\"id\":2}\0"s, "zero byte"},
           {"{\"id\":2,\"a\":\"\xe9\"}", "not UTF-8"},
           {"5", "an object is needed"},
           {R"({"id":2,"a":)" + std::string(64, '[') + std::string(64, ']') + "}", "over 64 deep"},
           {std::string(1'000'000, '['), "over 1000 deep"}}) {
    EXPECT_THAT(
        refusal_of("{\"id\":1,\"n\":0.5}\n\n" + second + "\n"),
        testing::AllOf(HasSubstr("nothing was loaded from 'input': line 3: "), HasSubstr(cause)));
  }
  EXPECT_THAT(refusal_of("[\n{\"id\":1},\n{\n\"id\":}]"), HasSubstr("line 4: this is not JSON"));
  EXPECT_THAT(refusal_of("[{\"id\":1},"), HasSubstr("cut short"));
  EXPECT_THAT(refusal_of("{\"id\":1}", "shmtx load region input"), HasSubstr("--key"));
  EXPECT_THAT(refusal_of("\n"), HasSubstr("it is empty"));
  EXPECT_THAT(refusal_of("\x1f\x8b\x08"), HasSubstr("'\\x1f\\x8b\\x08' starts neither"));
}

TEST_F(Load, RefusesALineWithNoEnd) {
  EXPECT_THAT(refusal_of("", R"(shmtx load region <(echo '{"id":1}'; cat /dev/zero) )"
                             "--name people --key id"),
              HasSubstr("line 2: it has over 128 MiB"));
}

TEST_F(Load, NamesTheLineAndTheCauseInADump) {
  open_copy().atomically([](Transaction& tx) {
    for (const int key : {1, 2}) Map<int, std::uint8_t>::root(tx, "m").put(tx, key, 200);
  });
  for (const auto& [edit, cause] : std::map<std::string, std::string>{
           {"$d", "line 4: the dump has been cut short"},
           {"$p", "line 6: there is more after the end"},
           {"1s/:1,/:2,/", "line 1: the dump is of version 2"},
           {"2d", "line 2: no earlier line has the container 'm'"},
           {"2p", "line 3: the object"},
           {"2s/Map/Heap/", "line 2: the field 'is' is the string 'Heap'"},
           {"2s/:4/:3/", "line 2: the type is malformed"},
           {"3p", "line 4: the key '1' is on an earlier line too"},
           {"4s/200/256/", "line 4: the field 'value' is 256, where uint8 is needed"},
           {"4s/value/valeu/", "line 4: the field 'valeu' has no meaning here"}}) {
    EXPECT_THAT(refusal_of("", "shmtx dump copy | sed '" + edit + "' | shmtx load region"),
                HasSubstr(cause));
  }
}

TEST_F(Load, OverwritesANameOnlyWhenAsked) {
  const Region region = open();
  set(region, "a", 1);
  set(region, "people", 2);
  write("input", R"({"id":1})");
  EXPECT_THAT(failure_of(load_people), HasSubstr("already has the name 'people'; give --replace"));
  EXPECT_EQ(get(region, "people"), 2);

  output_of(load_people + std::string{" --replace"});
  const std::uint64_t objects = region.stats().objects;
  output_of("shmtx dump region >dump && shmtx load region dump --replace");
  EXPECT_EQ(region.stats().objects, objects);
  EXPECT_THAT(failure_of("shmtx load region dump --name b"), HasSubstr("a second name"));
  EXPECT_EQ(region.stats().objects, objects);
  output_of("shmtx dump region a | shmtx load region --name b");
  EXPECT_EQ(get(region, "b"), 1);
  EXPECT_EQ(output_of("shmtx get region people 1"), "{\"id\":1}\n");
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_F(Load, UsesAnEmptyDirectoryAndRefusesAForeignOne) {
  set(open_copy(), "x", 1);
  EXPECT_EQ(output_of("mkdir -m 750 region && shmtx dump copy | shmtx load region >report && "
                      "stat -c %a region && ls -A region"),
            "750\nshmtx.image\nshmtx.intentions\nshmtx.lock\nshmtx.log0\nshmtx.log1\n");
  EXPECT_EQ(get(open(), "x"), 1);
  EXPECT_THAT(failure_of("mkdir home; : >home/notes; shmtx dump copy | shmtx load home"),
              HasSubstr("holds other files"));
  EXPECT_EQ(output_of("ls -A home"), "notes\n");
}

TEST_F(Load, KilledLeavesNoNewRegion) {
  std::ofstream pipe;
  Process loader = start_endless_load(pipe);
  write("input", R"({"id":1})");
  EXPECT_THAT(failure_of(load_people), HasSubstr("another load is making"));
  EXPECT_EQ(loader.kill(), -SIGKILL);
  EXPECT_THAT(failure_of("shmtx ls region"), HasSubstr("no region"));
  output_of(load_people);
  EXPECT_EQ(output_of("shmtx ls region | cut -d' ' -f1"), "people\n");
  EXPECT_FALSE(exists(path() / ".shmtx-load"));
}

TEST_F(Load, KilledLeavesTheOldNameAndTheNextFreesTheRest) {
  std::optional<Region> region = open();
  set(*region, "big", 1);
  const std::string before = output_of("shmtx dump region | tee dump");
  const std::uint64_t objects = region->stats().objects;
  std::ofstream pipe;
  Process loader = start_endless_load(pipe);
  EXPECT_GT(region->stats().objects, objects + 500);
  EXPECT_EQ(output_of("shmtx dump region"), before);
  EXPECT_EQ(loader.kill(), -SIGKILL);
  region->flush();
  region.reset();

  EXPECT_EQ(output_of("shmtx check region >report && shmtx dump region"), before);
  output_of("shmtx load region dump --replace");
  EXPECT_EQ(open().stats().objects, objects);
}

TEST_F(Load, LosesToWhoeverTakesTheNameOrTheDirectoryMeanwhile) {
  std::ofstream pipe;
  Process loader = start_endless_load(pipe);
  set(open(), "big", 1);
  pipe << "DATA=END\n";
  pipe.close();
  EXPECT_EQ(loader.wait(), 1);
  EXPECT_THAT(read_file(scratch / "loaded"), HasSubstr("a region was made in"));
  EXPECT_EQ(get(open(), "big"), 1);

  const Region region = open();
  const std::uint64_t objects = region.stats().objects;
  Process second = start("exec shmtx load region pipe --name late >loaded 2>&1");
  pipe.open(scratch / "pipe");
  pipe << "VERSION=3\nformat=print\nHEADER=END\n k\n v\n" << std::string(300'000, '\n');
  pipe.flush();
  set(region, "late", 2);
  pipe << "DATA=END\n";
  pipe.close();
  EXPECT_EQ(second.wait(), 1);
  EXPECT_THAT(read_file(scratch / "loaded"), HasSubstr("already has the name 'late'"));
  EXPECT_EQ(get(region, "late"), 2);
  EXPECT_EQ(region.stats().objects, objects + 2);
}

TEST_F(Load, ShowsProgressOnlyOnATerminal) {
  write("input", R"({"id":1})");
  // The input ends once the terminal has shown something.
  write("slow", R"({ cat input; until grep -qs loading screen; do sleep 0.05; done; } |
                   shmtx load copy --name people --key id)");
  EXPECT_THAT(output_of("script -qfec 'sh slow' screen"),
              testing::ContainsRegex("loading: [0-9]+ s.*loaded 'people' with 1 entry"));
  EXPECT_EQ(run(load_people).errors, "");
}

}  // namespace
}  // namespace shmtx::test
