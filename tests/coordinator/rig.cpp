#include "coordinator/rig.hpp"

#include "base/identity.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/client/recovery_info.hpp"
#include "coordinator/client/termination.hpp"

namespace shmtx::test {

using namespace detail;
using namespace detail::two_phase;

Puppet::Puppet(const std::filesystem::path& coordinator, const std::string& token,
               const Region& region, std::int64_t amount)
    : coordinator_(coordinator),
      token_(parse_token(token).value()),
      who_{BranchId{random_identity()}, site_of(region)},
      files_(two_phase::image_fingerprint(region)),
      client_(coordinator),
      branch_(region, {to_text(token_.id), token_.age}, {}) {
  client_.call(request::Enter{RequestId{1}, token_.id, who_, 1});
  branch_.run(adding(amount));
  client_.call(request::Leave{RequestId{2}, token_.id, who_.branch, 1});
}

void Puppet::prepare() {
  if (!asked_) await_prepare();
  require(!asked_->alone, "it is asked to prepare");
  branch_.prepare(encode_recovery_info({coordinator_, who_.site, asked_->other_regions, files_}));
}

void Puppet::commit_alone() {
  if (!asked_) await_prepare();
  require(asked_->alone, "it is asked to commit in one phase");
  branch_.commit([&](Transaction& tx) { commit_claim(tx, token_.id); });
}

void Puppet::vote(Ballot ballot) {
  client_.send(request::Vote{token_.id, who_.branch, ballot, {}});
}

bool FakeResource::prepare(const std::string& branch) {
  before_prepare();
  const std::lock_guard guard{mutex_};
  return prepared_.insert(branch).second;
}

void FakeResource::commit(const std::string& branch) {
  before_commit();
  const std::lock_guard guard{mutex_};
  commits += static_cast<int>(prepared_.erase(branch));
}

void FakeResource::roll_back(const std::string& branch) {
  const std::lock_guard guard{mutex_};
  prepared_.erase(branch);
  ++roll_backs;
}

std::vector<std::string> FakeResource::recover() {
  const std::lock_guard guard{mutex_};
  return {prepared_.begin(), prepared_.end()};
}

void add(Transaction& tx, std::int64_t amount, const std::string& name) {
  tx.write(tx.root<std::int64_t>(name)) += amount;
}

std::int64_t counter(const View& view, const std::string& name) {
  const auto ref = view.find<std::int64_t>(name);
  return ref ? view.read(*ref) : 0;
}

std::int64_t counter(const Region& region, const std::string& name) {
  return region.read([&](const View& view) { return counter(view, name); });
}

std::size_t in_doubt(const Region& region) { return prepared_branches(region).size(); }

Process GlobalTest::spawn_coordinator() const {
  return Process::spawn({SHMTX_COMMAND, "coordinator", directory}, scratch / "coordinator.txt");
}

void GlobalTest::start_coordinator() {
  coordinator_process = spawn_coordinator();
  await([this] { return !error_of([this] { RawClient{directory}; }); });
}

bool GlobalTest::coordinator_said(const std::string& words) const {
  return read_file(scratch / "coordinator.txt").find(words) != std::string::npos;
}

std::size_t GlobalTest::unacknowledged() const {
  // A log that is being written can look damaged for a moment.
  std::size_t count = 0;
  await([&] {
    return !error_of([&] {
      const auto files = open_directory(directory, {.read_only = true});
      count = read_decision_log(*files).value().decisions.unacknowledged.size();
    });
  });
  return count;
}

Coordinator GlobalTest::connect(std::chrono::milliseconds patience) const {
  return Coordinator::connect(directory, {.reconnect_timeout = patience});
}

Region GlobalTest::open(const std::string& name, std::optional<Strategy> strategy) const {
  Region region = Region::open(scratch / name, scratch.options(strategy));
  region.atomically([](Transaction& tx) {
    tx.root<std::int64_t>("counter");
    tx.root<std::int64_t>("other");
  });
  return region;
}

Region GlobalTest::reopen(const std::string& name) const {
  return Region::open(scratch / name, scratch.options());
}

CommandResult GlobalTest::shmtx(std::vector<std::string> arguments) const {
  const std::filesystem::path output = scratch / "output.txt";
  std::filesystem::remove(output);
  arguments.insert(arguments.begin(), SHMTX_COMMAND);
  const int status = Process::spawn(arguments, output).wait();
  return {status, read_file(output)};
}

// The vote is forged, and the branch prepared only after the coordinator's death. To all concerned
// that is the same state, and no resolver can get there first.
std::string GlobalTest::leave_in_doubt(const Region& region, bool decided,
                                       const Region* other_region) {
  RawClient initiator{directory};
  const TransactionId id = initiator.call(request::Begin{RequestId{1}, 600'000}).id;
  const std::string token = to_text(GlobalToken{id, new_age()});
  Puppet inquirer{directory, token, region, 1};
  const Coordinator coordinator = connect();
  const auto resource = std::make_shared<FakeResource>();
  if (other_region != nullptr) {
    coordinator.join(token).run(*other_region, adding(1));
  } else {
    coordinator.join(token).run(resource, [] {});
  }
  initiator.send(request::Commit{RequestId{2}, id, {}});
  inquirer.await_prepare();
  if (decided) {
    inquirer.vote(Ballot::prepared);
    const auto only_the_inquirer_is_left = [&] {
      RawClient asker{directory};
      const notice::Answer answer = asker.call(request::Inquire{RequestId{3}, id});
      return answer.status == Status::committed && answer.sites.size() == 1;
    };
    await(only_the_inquirer_is_left);
  } else if (other_region != nullptr) {
    await([&] { return in_doubt(*other_region) == 1; });
  }
  kill_coordinator();
  inquirer.prepare();
  return token;
}

}  // namespace shmtx::test
