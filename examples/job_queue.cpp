// Producers and workers are separate processes, and are killed on the way. Every job is done once
// all the same, because taking a job and recording its result are one transaction.
#include <array>
#include <optional>
#include <random>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t producer_count = 2;
constexpr std::uint64_t jobs_each = 1000;
constexpr std::uint64_t job_count = producer_count * jobs_each;

struct Job {
  std::uint64_t number;
};

struct Result {
  std::uint64_t square;
  std::uint64_t times_done;
};

using Jobs = shmtx::Queue<Job>;
using Results = shmtx::Map<std::uint64_t, Result>;

/// A producer that is started again goes on where its count says.
void produce(const shmtx::Region& region, std::uint64_t producer) {
  const auto add_one = [&](shmtx::Transaction& tx) {
    std::uint64_t& made = tx.write(tx.root<std::uint64_t>(fmt::format("made by {}", producer)));
    if (made == jobs_each) return false;
    Jobs::root(tx, "jobs").push(tx, Job{producer * jobs_each + made++});
    return true;
  };
  while (region.atomically(add_one)) continue;
}

void work(const shmtx::Region& region) {
  for (;;) {
    region.atomically([](shmtx::Transaction& tx) {
      const Job job = Jobs::root(tx, "jobs").pop(tx);  // sleeps until there is one
      const Results results = Results::root(tx, "results");
      const Result before = results.get(tx, job.number).value_or(Result{});
      results.put(tx, job.number, {job.number * job.number, before.times_done + 1});
    });
  }
}

std::size_t count_results(const shmtx::View& view) {
  const std::optional<Results> results = Results::find(view, "results");
  return results ? results->size(view) : 0;
}

void verify(const shmtx::View& view) {
  std::uint64_t expected = 0;
  for (const auto& [number, result] : Results::find(view, "results")->all(view)) {
    example::check(
        number == expected++ && result.square == number * number && result.times_done == 1,
        fmt::format("job {} was not done exactly once", number));
  }
  example::check(Jobs::find(view, "jobs")->size(view) == 0, "a job was queued twice");
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    const shmtx::Region region = shmtx::Region::open(directory);
    std::array<std::optional<example::Child>, producer_count + 3> children;
    const auto restart = [&](std::size_t i) {
      children[i].emplace([&] {
        const shmtx::Region own = shmtx::Region::open(directory);
        i < producer_count ? produce(own, i) : work(own);
      });
    };
    for (std::size_t i = 0; i < children.size(); ++i) restart(i);

    std::mt19937 random{std::random_device{}()};
    int kills = 0;
    do {
      std::this_thread::sleep_for(20ms);
      restart(random() % children.size());
      example::check(++kills < 10'000, "the jobs are not getting done");
    } while (region.read(count_results) < job_count);

    region.read(verify);
    fmt::print("{} jobs were each done once, with {} processes killed on the way\n", job_count,
               kills);
  });
}
