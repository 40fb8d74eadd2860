// How long a commit holds the latch, and the most that more cores could therefore give.
#include <shmtx/shmtx.hpp>
#include <thread>

#include "load.hpp"
#include "peers/bank.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::bench {
namespace {

/// One thread makes deferred transfers among 100,000 accounts. Another looks at the latch some
/// thousands of times a second, which is seldom enough to leave its cache line with the writer.
Figures sample_latch(const Plan& plan) {
  const test::Scratch scratch;
  const Region region = Region::open(scratch.path(), scratch.options());
  const std::vector<Ref<Account>> accounts = region.atomically([&](Transaction& tx) {
    std::vector<Ref<Account>> made(plan.scaled(100'000));
    for (Ref<Account>& account : made) account = tx.create<Account>();
    return made;
  });
  std::atomic<std::uint64_t> commits = 0;
  const std::jthread writer{[&](const std::stop_token& stop) {
    for (Dice dice{1}; !stop.stop_requested(); commits.fetch_add(1, std::memory_order_relaxed)) {
      region.atomically({.durability = Durability::deferred}, [&](Transaction& tx) {
        --tx.write(accounts[dice.below(accounts.size())]).balance;
        ++tx.write(accounts[dice.below(accounts.size())]).balance;
      });
    }
  }};
  std::this_thread::sleep_for(plan.window(0.25));

  const detail::Header& header = detail::Handles::engine(region).header();
  const std::uint64_t before = commits;
  double samples = 0;
  double held = 0;
  const Seconds took = time_of([&] {
    for (const auto end = Clock::now() + plan.window(1); Clock::now() < end; ++samples) {
      held += detail::latch_holder(header) != detail::Token::none ? 1 : 0;
      std::this_thread::sleep_for(std::chrono::microseconds{20});
    }
  });
  const double commit_ns = 1e9 * took.count() / static_cast<double>(commits - before);
  const double held_ns = commit_ns * held / samples;
  const auto projected = [&](double cores) { return 1e9 / std::max(commit_ns / cores, held_ns); };
  return {{"commit_ns", commit_ns},
          {"held_ns", held_ns},
          {"projected_most_per_second_on_16_cores", projected(16)},
          {"projected_most_per_second_on_64_cores", projected(64)}};
}

}  // namespace

Table latch_table(const Plan& plan) {
  return {
      "latch", plan.turns(3), {{"deferred transfer", "shmtx", [=] { return sample_latch(plan); }}}};
}

}  // namespace shmtx::bench
