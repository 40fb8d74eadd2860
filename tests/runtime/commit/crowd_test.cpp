// Many processes that wait at once. These count wake-ups; they time nothing.
#include <sys/resource.h>

#include "runtime/transaction/handles.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using detail::Clock;

/// One process holds something that every commit needs, and a crowd waits for it.
class Crowd : public OneRegion {
 protected:
  static constexpr int size = 40;
  using Hold = std::function<void(detail::Engine&, const std::function<void()>&)>;

  static long sleeps_of_this_thread() {
    rusage usage{};
    ::getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
  }

  void expect_few_wake_ups_and_all_to_outlive_the_holder(const Hold& hold) const {
    const Steps steps;
    const Shared<std::atomic<long>> wake_ups;
    const auto counters = create_many<Number>(open(), size);
    Process holder{[&] {
      const Region region = open({.background_threads = false});
      steps.await(size);
      hold(detail::Handles::engine(region), [&] {
        steps.advance();
        steps.await(1000);
      });
    }};
    std::vector<Process> crowd;
    crowd.reserve(counters.size());
    for (const Ref<Number> counter : counters) {
      crowd.emplace_back([&, counter] {
        const Region region = open({.background_threads = false});
        steps.advance();
        steps.await(size + 1);
        steps.advance();
        const long before = sleeps_of_this_thread();
        region.atomically([&](Transaction& tx) { ++tx.write(counter); });
        *wake_ups += sleeps_of_this_thread() - before;
      });
    }
    steps.await(size + 1);
    const Clock::time_point began = Clock::now();
    steps.await(2 * size + 1);
    std::this_thread::sleep_for(500ms);
    // The first to wait are the ones that watch the holder.
    for (std::size_t i = 0; i < 4; ++i) crowd[i].kill();
    holder.kill();
    for (Process& process : std::span{crowd}.subspan(4)) EXPECT_EQ(process.wait(), 0);
    const long ticks = (Clock::now() - began) / detail::liveness_tick;
    EXPECT_LT(wake_ups->load(), 6 * ticks + 20 * size) << "each waiter that ticks makes " << ticks;
  }
};

TEST_F(Crowd, WaitsQuietlyForTheLatch) {
  expect_few_wake_ups_and_all_to_outlive_the_holder([](detail::Engine& engine, const auto& wait) {
    const detail::Latch latch{engine.memory(), {}};
    wait();
  });
}

TEST_F(Crowd, WaitsQuietlyForTheFlusher) {
  expect_few_wake_ups_and_all_to_outlive_the_holder([](detail::Engine& engine, const auto& wait) {
    engine.group_commit().exclusively({}, wait);
  });
}

}  // namespace
}  // namespace shmtx::test
