// C++20 coroutines that suspend in the middle of their transactions, on a pool of two threads.
#include <coroutine>
#include <deque>
#include <mutex>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;
using Number = std::int64_t;

/// A coroutine that starts at once, and that nobody waits for.
struct Task {
  struct Promise {
    Task get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
  using promise_type = Promise;
};

class Scheduler {
 public:
  struct Yield : std::suspend_always {
    Scheduler* scheduler;
    void await_suspend(std::coroutine_handle<> coroutine) const { scheduler->push(coroutine); }
  };

  Yield yield() { return {{}, this}; }

  /// Resumes coroutines until none is ready.
  void run() {
    while (const std::coroutine_handle<> coroutine = pop()) coroutine.resume();
  }

 private:
  void push(std::coroutine_handle<> coroutine) {
    const std::lock_guard guard{mutex_};
    ready_.push_back(coroutine);
  }

  std::coroutine_handle<> pop() {
    const std::lock_guard guard{mutex_};
    if (ready_.empty()) return {};
    const std::coroutine_handle<> coroutine = ready_.front();
    ready_.pop_front();
    return coroutine;
  }

  std::mutex mutex_;
  std::deque<std::coroutine_handle<>> ready_;
};

Task sell(const shmtx::Region& region, Scheduler& scheduler, Number count) {
  for (;;) {
    try {
      shmtx::Transaction tx = region.begin({.timeout = 30s});
      const shmtx::Ref<Number> stock = tx.root<Number>("stock");
      const Number before = tx.read(stock);
      co_await scheduler.yield();  // others run, and this may go on in another thread
      tx.write(stock) = before - count;
      tx.commit();
      co_return;
    } catch (const shmtx::Error& error) {
      if (error.code() != shmtx::Errc::conflict) throw;
    }
  }
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    const shmtx::Region region = shmtx::Region::open(directory);
    region.atomically([](shmtx::Transaction& tx) { tx.write(tx.root<Number>("stock")) = 100; });

    Scheduler scheduler;
    for (Number count = 1; count <= 10; ++count) sell(region, scheduler, count);
    {
      const std::jthread helper{[&] { scheduler.run(); }};
      scheduler.run();
    }

    const Number left =
        region.read([](const shmtx::View& view) { return view.read(*view.find<Number>("stock")); });
    example::check(left == 45, "a sale was lost");
    fmt::print("10 coroutines sold 55 of 100, and {} are left\n", left);
  });
}
