// The man page and the shell's completion.
#include <sstream>

#include "shell.hpp"

namespace shmtx::test {
namespace {

class Manual : public ShellTest {
 protected:
  /// What Tab offers for the last of these words, on one line.
  std::string offers(const std::string& words) const {
    return output_of("source '" SHMTX_TOOLS "/completion.bash'; COMP_WORDS=(shmtx " + words + R"sh()
        compopt() { printf '<%s>' "$2"; }
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _shmtx shmtx "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        printf %s "${COMPREPLY[*]}")sh");
  }
};

TEST_F(Manual, CompletesCommandsOptionsChoicesAndPaths) {
  EXPECT_EQ(offers("--json du"), "dump");
  EXPECT_EQ(offers("in-"), "in-doubt");
  EXPECT_EQ(offers("load region --re"), "--replace");
  EXPECT_EQ(offers("resolve region --ab"), "--abort");
  EXPECT_EQ(offers("dump region --format ''"), "jsonl mdb");
  EXPECT_EQ(offers("convert --strategy = w"), "wal");
  EXPECT_EQ(offers("load --name x ''"), "<dirnames>");
  EXPECT_EQ(offers("load region ''"), "<default>");
  EXPECT_EQ(offers("load region --name ''"), "");
}

TEST_F(Manual, CompletesNamesAsText) {
  for (const char* name : {"alpha", "a b", "$(: >ran)"}) set(open(), name, 1);
  EXPECT_EQ(offers("get region a"), R"(a\ b alpha)");
  EXPECT_THAT(offers("dump region alpha ''"), HasSubstr(R"(\$\(:\ \>ran\))"));
  EXPECT_FALSE(exists(scratch / "ran"));
  EXPECT_EQ(offers("get absent ''"), "");
}

TEST_F(Manual, PageHasEveryCommandAndOption) {
  std::string page = read_file(SHMTX_TOOLS "/shmtx.1");
  std::erase(page, '\\');
  const std::string common = page.substr(0, page.find(".SH COMMANDS"));
  std::istringstream commands{offers("''")};
  int count = 0;
  for (std::string command; commands >> command; ++count) {
    const std::size_t start = page.find(".SS \"" + command + " ");
    ASSERT_NE(start, std::string::npos) << command;
    const std::string part = page.substr(start, page.find("\n.S", start) - start);
    std::istringstream flags{offers(command + " --")};
    for (std::string flag; flags >> flag;) EXPECT_THAT(common + part, HasSubstr(flag)) << command;
  }
  EXPECT_GE(count, 12);
}

}  // namespace
}  // namespace shmtx::test
