// A job queue with delays and leases. Producers and workers are separate processes, and are killed
// on the way. A job whose worker dies is taken again when its lease ends, and completes just once.
#include <array>
#include <random>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::system_clock;

constexpr std::uint64_t producer_count = 2;
constexpr std::uint64_t jobs_each = 100;
constexpr std::uint64_t job_count = producer_count * jobs_each;
constexpr auto lease_time = 100ms;

struct Job {
  std::string recipient;
  std::int32_t attempts = 0;
};
SHMTX_RECORD(Job, recipient, attempts);

using Slot = std::pair<Clock::time_point, std::uint64_t>;  // when a job is due, and its number
using Schedule = shmtx::Map<Slot, Job>;
using Completed = shmtx::Map<std::uint64_t, Job>;

/// Sleeps until a job is due, and leases it: it falls due again unless it is completed in time.
std::pair<Slot, Job> take(shmtx::Transaction& tx) {
  const Schedule schedule = Schedule::root(tx, "schedule");
  if (schedule.all(tx).empty()) tx.retry();
  auto [slot, job] = schedule.all(tx).front();
  if (slot.first > Clock::now()) tx.retry_until(slot.first);
  schedule.erase(tx, slot);
  slot.first = Clock::now() + ++job.attempts * lease_time;
  schedule.put(tx, slot, job);
  return {slot, job};
}

void complete(shmtx::Transaction& tx, const Slot& lease, const Job& job) {
  if (!Schedule::root(tx, "schedule").erase(tx, lease)) return;  // another worker has it now
  Completed::root(tx, "completed").put(tx, lease.second, job);
  ++tx.write(tx.root<std::uint64_t>("completions"));
}

std::string recipient_of(std::uint64_t number) { return fmt::format("user{}@example.org", number); }

/// The first worker to take one of these dies, so that some leases are sure to run out.
bool is_fatal(std::uint64_t number) { return number % 25 == 0; }

/// A producer that is started again goes on where its count says.
void produce(const shmtx::Region& region, std::uint64_t producer) {
  const auto add_one = [&](shmtx::Transaction& tx) {
    std::uint64_t& made = tx.write(tx.root<std::uint64_t>(fmt::format("made by {}", producer)));
    if (made == jobs_each) return false;
    const std::uint64_t number = producer * jobs_each + made++;
    const Clock::time_point due = Clock::now() + static_cast<int>(number % 4) * 100ms;
    Schedule::root(tx, "schedule").put(tx, {due, number}, {recipient_of(number)});
    return true;
  };
  while (region.atomically(add_one)) continue;
}

void work(const shmtx::Region& region) {
  for (;;) {
    const std::pair<Slot, Job> taken = region.atomically(take);
    // The work goes here, outside any transaction. It may be done again after a death.
    if (is_fatal(taken.first.second) && taken.second.attempts == 1) std::raise(SIGKILL);
    region.atomically([&](shmtx::Transaction& tx) { complete(tx, taken.first, taken.second); });
  }
}

std::size_t count_completed(const shmtx::View& view) {
  const std::optional<Completed> completed = Completed::find(view, "completed");
  return completed ? completed->size(view) : 0;
}

void verify(const shmtx::View& view) {
  std::uint64_t expected = 0;
  for (const auto& [number, job] : Completed::find(view, "completed").value().all(view)) {
    example::check(number == expected++ && job.recipient == recipient_of(number) &&
                       job.attempts >= (is_fatal(number) ? 2 : 1),
                   fmt::format("job {} is wrong", number));
  }
  example::check(view.read(view.find<std::uint64_t>("completions").value()) == job_count,
                 "a job was completed twice");
  example::check(Schedule::find(view, "schedule").value().size(view) == 0, "a job is left over");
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
    } while (region.read(count_completed) < job_count);

    region.read(verify);
    fmt::print("{} jobs were each completed once, with {} processes killed on the way\n", job_count,
               kills);
  });
}
