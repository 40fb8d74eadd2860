// What the tests of global transactions share.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>

#include <shmtx/shmtx.hpp>

#include "coordinator/protocol/transaction_names.hpp"
#include "runtime/transaction/branch.hpp"
#include "support/endpoints.hpp"
#include "support/expect.hpp"
#include "support/process.hpp"
#include "support/scratch.hpp"

namespace shmtx::test {

/// A participant that takes each step when the test says. Dropping it is its death.
class Puppet {
 public:
  /// Joins, and adds `amount` to the region's counter.
  Puppet(const std::filesystem::path& coordinator, const std::string& token, const Region& region,
         std::int64_t amount);

  /// Each waits to be asked.
  void prepare();
  void commit_alone();
  void await_prepare() { asked_ = client_.receive<two_phase::notice::Prepare>(); }

  void vote(two_phase::Ballot ballot);

 private:
  std::filesystem::path coordinator_;
  two_phase::GlobalToken token_;
  two_phase::Enlistment who_;
  std::uint64_t files_;
  RawClient client_;
  detail::Branch branch_;
  std::optional<two_phase::notice::Prepare> asked_;
};

/// A resource in memory, whose calls a test can hold up or fail.
class FakeResource : public Resource {
 public:
  explicit FakeResource(std::string name = "fake") : Resource(std::move(name)) {}

  void start(const std::string&, std::chrono::milliseconds) override {}
  bool prepare(const std::string& branch) override;
  void commit(const std::string& branch) override;
  void roll_back(const std::string& branch) override;
  std::vector<std::string> recover() override;

  std::function<void()> before_prepare = [] {};
  std::function<void()> before_commit = [] {};
  std::atomic<int> commits = 0;
  std::atomic<int> roll_backs = 0;

 private:
  std::mutex mutex_;
  std::set<std::string> prepared_;
};

void add(Transaction& tx, std::int64_t amount, const std::string& name = "counter");
std::int64_t counter(const View& view, const std::string& name = "counter");
std::int64_t counter(const Region& region, const std::string& name = "counter");
std::size_t in_doubt(const Region& region);

/// A body that adds to a counter.
inline auto adding(std::int64_t amount, std::string name = "counter") {
  return [amount, name = std::move(name)](Transaction& tx) { add(tx, amount, name); };
}

struct CommandResult {
  int status;
  std::string output;
};

/// Has a real `shmtx coordinator` running.
class GlobalTest : public testing::Test {
 protected:
  GlobalTest() { start_coordinator(); }

  Process spawn_coordinator() const;
  void start_coordinator();
  void kill_coordinator() { coordinator_process->kill(); }
  bool coordinator_said(const std::string& words) const;

  /// How many commits the coordinator's log is still keeping.
  std::size_t unacknowledged() const;

  Coordinator connect(std::chrono::milliseconds patience = long_enough) const;

  /// With its counter made.
  Region open(const std::string& name, std::optional<Strategy> strategy = {}) const;
  Region reopen(const std::string& name) const;

  CommandResult shmtx(std::vector<std::string> arguments) const;

  /// Leaves a branch that adds 1 prepared in the region, and the coordinator dead, having committed
  /// or not. Its other region, if given, has the outcome in the first case. Returns the token.
  std::string leave_in_doubt(const Region& region, bool decided,
                             const Region* other_region = nullptr);

  Scratch scratch{Scratch::Medium::memory};
  std::filesystem::path directory = scratch / "coordinator";
  std::optional<Process> coordinator_process;
};

}  // namespace shmtx::test
