// Processes in every serializable mode record what they read and write, and are killed as they go.
#include <csignal>
#include <thread>

#include "base/futex.hpp"
#include "crash/actors.hpp"
#include "crash/history.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::crash {
namespace {

constexpr std::uint32_t register_count = 8;
using Registers = std::array<Ref<std::uint32_t>, register_count>;

struct History {
  std::atomic<std::uint32_t> count;
  std::array<RecordedRun, 200'000> runs;
  std::array<std::atomic<bool>, 200'000> recorded;  ///< A run that is killed sooner did nothing.

  bool has_room() const { return count + 1000 < runs.size(); }
};

/// Has each read that is not also a write pass for one of the newest version.
void forget_reads(Transaction& tx) {
  detail::ObjectAccessor& accessor = detail::Handles::accessor(tx);
  std::this_thread::yield();
  for (detail::Access& access : accessor.workspace().accesses()) {
    if (access.effect != detail::Effect::none) continue;
    access.origin = &accessor.memory().version(
        accessor.memory().entry(detail::index_of(access.id)).newest.get());
  }
}

class Recorder {
 public:
  Recorder(const Round& round, History& history, const Registers& registers, std::uint64_t seed)
      : round_(round), history_(history), registers_(registers), random_(seed) {}

  void run_one(const Region& region) {
    const bool only_reads = random_.one_in(3);
    RecordedRun plan{.began = detail::now_ns(), .use_count = 2 + random_.below(3)};
    const auto first_key = static_cast<std::uint32_t>(random_.below(register_count));
    const std::uint32_t stride = random_.one_in(2) ? 1 : 5;
    for (std::uint32_t i = 0; i < plan.use_count; ++i) {
      plan.uses[i] = {(first_key + i * stride) % register_count, 0,
                      !only_reads && random_.one_in(2)};
    }

    const TransactionOptions options{
        .durability = random_.one_in(20) ? Durability::sync : Durability::deferred,
        .concurrency = random_.one_in(4) ? Concurrency::locking : Concurrency::optimistic};
    const std::uint32_t run =
        only_reads && random_.one_in(2)
            ? region.read([&](const View& view) { return play(plan, view, nullptr); })
            : region.atomically(options, [&](Transaction& tx) { return play(plan, tx, &tx); });
    std::atomic_ref{history_.runs[run].acknowledged} = detail::now_ns();
  }

 private:
  std::uint32_t play(RecordedRun run, const View& view, Transaction* tx) {
    const std::uint32_t place = history_.count++;
    for (RecordedRun::Use& use : std::span{run.uses}.first(run.use_count)) {
      use.saw = view.read(registers_[use.key]);
      if (use.wrote)
        tx->nested([&](Transaction& child) { child.write(registers_[use.key]) = place + 1; });
      if (random_.one_in(16)) std::this_thread::yield();
    }
    if (tx != nullptr && round_.plant == Plant::skipped_validation) forget_reads(*tx);
    history_.runs.at(place) = run;
    history_.recorded[place] = true;
    return place;
  }

  const Round& round_;
  History& history_;
  const Registers& registers_;
  Random random_;
};

void recorded_history(Round& round) {
  const test::Scratch scratch;
  const auto open = [&] { return Region::open(scratch / "region", round.options(scratch)); };
  // With no threads of its own, this process can both keep the memory alive and fork.
  const Region root = detail::open_region(scratch / "region", round.options(scratch),
                                          {.background_threads = false});
  const Registers registers = root.atomically([](Transaction& tx) {
    Registers made;
    for (auto& ref : made) ref = tx.create<std::uint32_t>();
    return made;
  });

  const test::Shared<History> history;
  std::array<std::optional<test::Process>, 4> processes;
  const auto start = [&](std::optional<test::Process>& process) {
    process.emplace([&, seed = round.random.next()] {
      const Region region = open();
      for (Recorder recorder{round, *history, registers, seed};;) {
        history->has_room() ? recorder.run_one(region)
                            : std::this_thread::sleep_for(std::chrono::seconds{1});
      }
    });
  };
  const auto kill = [&](std::optional<test::Process>& process) {
    round.count(Fault::kill);
    require(process->kill() == -SIGKILL, "a process runs until it is killed");
  };
  for (auto& process : processes) start(process);
  for (std::uint32_t goal = 500; goal <= (round.quick ? 5000U : 40'000U); goal += 500) {
    test::await([&] {
      return history->count >= goal ||
             std::ranges::any_of(processes, [](auto& p) { return p->try_wait().has_value(); });
    });
    auto& victim = processes[round.random.below(processes.size())];
    kill(victim);
    start(victim);
  }
  for (auto& process : processes) kill(process);

  root.flush();
  std::array<std::uint32_t, register_count> last_writers{};
  root.read([&](const View& view) {
    std::ranges::transform(registers, last_writers.begin(),
                           [&](auto ref) { return view.read(ref); });
  });
  const std::span runs = std::span{history->runs}.first(history->count);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (!history->recorded[i]) runs[i] = {};
  }
  round.tally.history_transactions += runs.size();
  const std::optional<std::string> anomaly = find_anomaly(runs, last_writers);
  require(!anomaly, "the history is strictly serializable, but " + anomaly.value_or(""));
  require_sound(root);
}

const RegisterScenario history_scenario{{"history", recorded_history, 2, 2}};

}  // namespace
}  // namespace shmtx::crash
