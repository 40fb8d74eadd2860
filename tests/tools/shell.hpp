// Runs the command as a user does: from a shell, in pipes, with other programs.
#pragma once

#include <fmt/format.h>

#include "support/region_test.hpp"

namespace shmtx::test {

using testing::HasSubstr;
using testing::Not;

/// Scripts run in the scratch directory, where the fixture's region is `region`.
class ShellTest : public OneRegion {
 protected:
  struct Ended {
    int status;
    std::string output;
    std::string errors;
  };

  Process start(const std::string& script) const {
    const std::string setting = R"(set -o pipefail; cd "$1"; PATH=${0%/*}:$PATH; )";
    return Process::spawn({"bash", "-c", setting + script, SHMTX_COMMAND, scratch.path()});
  }

  Ended run(const std::string& script) const {
    const int status = start("exec </dev/null >output 2>errors; " + script).wait();
    return {status, read_file(scratch / "output"), read_file(scratch / "errors")};
  }

  /// The standard output of a script that must succeed.
  std::string output_of(const std::string& script) const {
    const Ended ended = run(script);
    EXPECT_EQ(ended.status, 0) << script << "\n" << ended.errors;
    return ended.output;
  }

  /// The standard error of a script that must fail.
  std::string failure_of(const std::string& script) const {
    const Ended ended = run(script);
    EXPECT_EQ(ended.status, 1) << script << "\n" << ended.errors;
    return ended.errors;
  }

  void write(const std::string& name, const std::string& text) const {
    write_file(scratch / name, text);
  }

  Region open_copy(const std::string& name = "copy") const {
    return Region::open(scratch / name, options);
  }
};

}  // namespace shmtx::test
