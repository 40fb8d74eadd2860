#include <gtest/gtest.h>

#include <latch>

#include "base/worker_pool.hpp"

namespace shmtx::detail {
namespace {

TEST(WorkerPools, AJobNeverWaitsBehindOneThatBlocks) {
  WorkerPool pool;
  std::atomic<int> on_a_worker = 0;
  for (int round = 0; round < 50; ++round) {
    std::latch all_running{8};
    for (int job = 0; job < 8; ++job) {
      pool.post([&] {
        all_running.arrive_and_wait();
        on_a_worker += pool.includes_this_thread() ? 1 : 0;
      });
    }
    pool.drain();
  }
  EXPECT_EQ(on_a_worker, 400);
  EXPECT_FALSE(pool.includes_this_thread());
}

}  // namespace
}  // namespace shmtx::detail
