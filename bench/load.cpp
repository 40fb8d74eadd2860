#include "load.hpp"

#include <unistd.h>

#include <array>
#include <cmath>
#include <thread>

#include "base/futex.hpp"

namespace shmtx::bench {
namespace {

/// Buckets that are each 2% wider than the last, from a nanosecond to over a minute.
struct Latencies {
  static constexpr double growth = 1.02;
  std::array<std::atomic<std::uint32_t>, 1300> counts;

  void add(std::chrono::nanoseconds latency) {
    const auto bucket = static_cast<std::size_t>(std::log1p(static_cast<double>(latency.count())) /
                                                 std::log(growth));
    ++counts[std::min(bucket, counts.size() - 1)];
  }

  double microseconds_at(double share) const {
    double total = 0;
    for (const auto& count : counts) total += count;
    std::size_t bucket = 0;
    for (double seen = 0; seen < share * total; ++bucket) seen += counts[bucket];
    return std::pow(growth, static_cast<double>(bucket) - 0.5) / 1000;
  }
};

struct Board {
  enum Phase : std::uint32_t { waiting, warming, counting, stopping, leaving };

  struct alignas(128) Progress {
    std::atomic<std::uint64_t> operations;
    std::atomic<Clock::time_point> last_ended;
  };

  std::atomic<std::uint32_t> phase;
  std::atomic<std::size_t> arrived;
  std::array<Progress, 512> progress;
  Latencies latencies;

  void enter(Phase next) {
    phase = next;
    detail::futex_wake(phase);
  }

  void arrive_and_wait(Phase during) {
    ++arrived;
    while (phase == during) detail::futex_wait(phase, during, std::chrono::seconds{1});
  }

  double operations() const {
    std::uint64_t total = 0;
    for (const Progress& worker : progress) total += worker.operations;
    return static_cast<double>(total);
  }
};

void work(const Load& load, Board& board, std::size_t worker, const Operation& operation) {
  Dice dice{static_cast<std::uint64_t>(::getpid()) * 64 + worker};
  board.arrive_and_wait(Board::waiting);
  for (std::uint64_t done = 1; board.phase.load(std::memory_order_relaxed) != Board::stopping;
       ++done) {
    const Clock::time_point began = load.time_each ? Clock::now() : Clock::time_point{};
    operation(dice);
    if (load.time_each) {
      const Clock::time_point ended = Clock::now();
      board.progress[worker].last_ended.store(ended, std::memory_order_relaxed);
      if (board.phase == Board::counting) board.latencies.add(ended - began);
    }
    board.progress[worker].operations.store(done, std::memory_order_release);
  }
  board.arrive_and_wait(Board::stopping);
}

}  // namespace

Figures run_load(const Load& load, const std::function<Operation()>& prepare) {
  const test::Shared<Board> board;
  std::vector<test::Process> processes;
  std::vector<std::jthread> threads;
  for (std::size_t worker = 0; worker < load.workers; ++worker) {
    const auto body = [&, worker] { work(load, *board, worker, prepare()); };
    load.threads ? void(threads.emplace_back(body)) : void(processes.emplace_back(body));
  }
  const auto await = [&](const std::function<bool()>& condition) {
    test::await([&] {
      if (condition()) return true;
      for (test::Process& process : processes) require(!process.try_wait(), "no worker fails");
      return false;
    });
  };
  // A lone worker's slow operations are counted from the end of one to the end of another.
  const auto mark_after = [&](Seconds pause, double operations) {
    std::this_thread::sleep_for(pause);
    await([&] { return board->operations() > operations; });
    const bool exact = load.workers == 1 && load.time_each;
    return std::pair{board->operations(),
                     exact ? board->progress[0].last_ended.load() : Clock::now()};
  };

  await([&] { return board->arrived == load.workers; });
  if (load.at_start) load.at_start();
  const bool cold = load.warm_up == Seconds::zero();
  if (!cold) board->enter(Board::warming);
  const auto [first, began] = cold ? std::pair{0.0, Clock::now()} : mark_after(load.warm_up, 0);
  board->enter(Board::counting);
  const auto [last, ended] = mark_after(load.window, first);
  board->enter(Board::stopping);
  await([&] { return board->arrived == 2 * load.workers; });
  if (load.at_end) load.at_end();
  board->enter(Board::leaving);
  for (test::Process& process : processes) require(process.wait() == 0, "no worker fails");

  Figures figures{{"per_second", (last - first) / Seconds{ended - began}.count()},
                  {"operations", board->operations()}};
  if (load.time_each) {
    figures["p50_us"] = board->latencies.microseconds_at(0.5);
    figures["p99_us"] = board->latencies.microseconds_at(0.99);
  }
  return figures;
}

Seconds time_of(const std::function<void()>& work) {
  const Clock::time_point began = Clock::now();
  work();
  return Clock::now() - began;
}

}  // namespace shmtx::bench
