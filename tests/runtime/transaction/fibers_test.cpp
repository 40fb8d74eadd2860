// Fibers that yield inside bodies. A call joins a body only if that body is among its callers.
#include <ucontext.h>

#include <deque>
#include <span>

#include "runtime/transaction/branch.hpp"
#include "support/region_test.hpp"

#if defined(__x86_64__)
// Calls `function(argument)` from a frame that has no unwind table.
extern "C" void shmtx_test_call_blindly(void (*function)(void*), void* argument);
asm(R"(
  .pushsection .text
  .local shmtx_test_call_blindly
shmtx_test_call_blindly:
  push %rax
  mov %rdi, %rax
  mov %rsi, %rdi
  call *%rax
  pop %rax
  ret
  .popsection
)");
#endif

namespace shmtx::test {
namespace {

constexpr std::size_t fiber_stack_bytes = 256 << 10;

class Fiber {
 public:
  /// `work` is given the fiber, to yield with. It runs up to its first yield at once.
  Fiber(std::span<std::byte> stack, std::function<void(Fiber&)> work) : work_(std::move(work)) {
    ::getcontext(&own_);
    own_.uc_stack = {stack.data(), 0, stack.size()};
    own_.uc_link = &caller_;
    ::makecontext(&own_, [] { starting->work_(*starting); }, 0);
    starting = this;
    resume();
  }
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;

  void resume() { ::swapcontext(&caller_, &own_); }
  void resume_on_another_thread() {
    std::thread{[this] { resume(); }}.join();
  }
  void yield() { ::swapcontext(&own_, &caller_); }

 private:
  static inline Fiber* starting = nullptr;

  std::function<void(Fiber&)> work_;
  ucontext_t own_{};
  ucontext_t caller_{};
};

/// The parameter says whether the fibers' stacks lie inside the thread's own. Either way they are
/// next to each other.
class Fibers : public OneRegion, public testing::WithParamInterface<bool> {
 protected:
  using Stacks = std::array<std::array<std::byte, fiber_stack_bytes>, 4>;

  void SetUp() override {
    if (sanitized) GTEST_SKIP() << "the sanitizers cannot follow swapcontext";
    for (const char* name : {"a", "b", "c", "d"}) set(region, name, 0);
  }

  void with_stacks(const std::function<void(Stacks&)>& test) const {
    Stacks local;
    const auto on_heap = std::make_unique<Stacks>();
    test(GetParam() ? local : *on_heap);
    EXPECT_THAT(audit(region), IsEmpty());
  }

  void add(std::string_view name) const {
    region.atomically(deferred, [&](Transaction& tx) { ++at(tx, name); });
  }

  /// Writes, yields, and checks that nested calls join the body each time. Then it throws.
  void compose_and_abort(Fiber& fiber, std::string_view name, int yields) const {
    const auto body = [&](Transaction& tx) {
      at(tx, name) = 100;
      for (int i = 1; i <= yields; ++i) {
        fiber.yield();
        add(name);
        EXPECT_EQ(get(region, name), 100 + i);
        EXPECT_EQ(get(tx, name), 100 + i);
      }
      throw Abort{};
    };
    EXPECT_THROW(region.atomically(body), Abort);
    EXPECT_EQ(get(region, name), 0);
  }

  const Region region = open();
};

INSTANTIATE_TEST_SUITE_P(, Fibers, testing::Bool(), [](const auto& placement) {
  return placement.param ? "inside_the_threads_stack" : "on_the_heap";
});

TEST_P(Fibers, LendNoKindOfBodyToTheThreadOrToEachOther) {
  with_stacks([&](Stacks& stacks) {
    const auto write_and_yield = [](Fiber& fiber) {
      return [&fiber](Transaction& tx) {
        at(tx, "a") = 99;
        fiber.yield();
        throw Abort{};
      };
    };
    const std::array<std::function<void(Fiber&)>, 5> kinds{
        [&](Fiber& fiber) { region.atomically(write_and_yield(fiber)); },
        [&](Fiber& fiber) { region.read([&](const View&) { fiber.yield(); }); },
        [&](Fiber& fiber) { region.begin().nested(write_and_yield(fiber)); },
        [&](Fiber& fiber) {
          region.atomically([&](Transaction& tx) { tx.nested(write_and_yield(fiber)); });
        },
        [&](Fiber& fiber) {
          detail::Branch{region, {"global", 1}, {}}.run(write_and_yield(fiber));
        }};
    Number expected = 0;
    const auto work_alone = [&] {
      EXPECT_EQ(get(region, "a"), 0);
      add("b");
      EXPECT_EQ(get(region, "b"), ++expected);
    };
    for (const auto& kind : kinds) {
      Fiber suspended{stacks[1], [&](Fiber& fiber) {
                        try {
                          kind(fiber);
                        } catch (const Abort&) {
                          // It is rolled back, and must take nothing of the others' with it.
                        }
                      }};
      work_alone();
      const Fiber below{stacks[0], [&](Fiber&) { work_alone(); }};
      const Fiber above{stacks[2], [&](Fiber&) { work_alone(); }};
      suspended.resume();
      EXPECT_EQ(get(region, "b"), expected);
    }
  });
}

TEST_P(Fibers, DoNotJoinTheBodyThatResumesThem) {
  with_stacks([&](Stacks& stacks) {
    const auto body = [&](Transaction& tx) {
      at(tx, "a") = 99;
      std::array<std::byte, fiber_stack_bytes> in_the_body{};
      for (const auto stack : {std::span{stacks[0]}, std::span{in_the_body}}) {
        const Fiber fiber{stack, [&](Fiber&) {
                            EXPECT_EQ(get(region, "a"), 0);
                            add("b");
                          }};
      }
      EXPECT_EQ(get(region, "a"), 99);
      throw Abort{};
    };
    EXPECT_THROW(region.atomically(body), Abort);
    EXPECT_EQ(get(region, "b"), 2);
  });
}

TEST_P(Fibers, ComposeWithinThemselvesAndEndInAnyOrder) {
  with_stacks([&](Stacks& stacks) {
    const std::array names{"a", "b", "c", "d"};
    std::array<std::size_t, 4> order{0, 1, 2, 3};
    do {
      std::deque<Fiber> fibers;
      for (std::size_t i = 0; i < 4; ++i) {
        fibers.emplace_back(stacks[i], [&, i](Fiber& own) { compose_and_abort(own, names[i], 3); });
      }
      for (int round = 0; round < 3; ++round) {
        for (const std::size_t i : order) {
          fibers[i].resume();
          EXPECT_EQ(get(region, names[i]), 0);
        }
      }
    } while (std::ranges::next_permutation(order).found);
    EXPECT_EQ(open_transactions(region), 0U);
  });
}

TEST_P(Fibers, TakeTheirBodyToOtherThreads) {
  with_stacks([&](Stacks& stacks) {
    Fiber fiber{stacks[0], [&](Fiber& own) { compose_and_abort(own, "a", 3); }};
    fiber.resume_on_another_thread();
    EXPECT_EQ(get(region, "a"), 0);
    fiber.resume();
    fiber.resume_on_another_thread();
    add("a");
    EXPECT_EQ(get(region, "a"), 1);
  });
}

TEST_P(Fibers, OutliveTheThreadOnWhichTheirBodyBegan) {
  // The thread that owns the stacks makes its first call from inside the fiber.
  std::thread{[&] {
    with_stacks([&](Stacks& stacks) {
      std::optional<Fiber> fiber;
      for (int i = 0; i < 2; ++i) {
        std::thread{[&] {
          fiber.emplace(stacks[0], [&](Fiber& own) { compose_and_abort(own, "a", 2); });
        }}.join();
        fiber->resume();
        std::thread{[&] { EXPECT_EQ(get(region, "a"), 0); }}.join();
        fiber->resume();
      }
    });
  }}.join();
}

TEST_P(Fibers, CommitOnAnotherThreadAndRunParallelChildren) {
  with_stacks([&](Stacks& stacks) {
    Fiber fiber{stacks[0], [&](Fiber& own) {
                  region.atomically([&](Transaction& tx) {
                    own.yield();
                    tx.parallel([&](Transaction&) { add("a"); }, [&](Transaction&) { add("b"); });
                    EXPECT_EQ(get(tx, "a") + get(tx, "b"), 2);
                    tx.on_commit([&] { add("c"); });
                  });
                }};
    fiber.resume_on_another_thread();
    EXPECT_EQ(get(region, "a") + get(region, "b") + get(region, "c"), 3);
  });
}

TEST_P(Fibers, ThatAreThrownAwayLendNothingToTheNextOnTheirStack) {
  with_stacks([&](Stacks& stacks) {
    std::optional<Fiber> fiber;
    for (int i = 0; i < 3; ++i) {
      fiber.emplace(stacks[0], [&](Fiber& own) { compose_and_abort(own, "a", 2); });
      fiber->resume();
    }
    fiber->resume();
    EXPECT_EQ(get(region, "a"), 0);
  });
}

class CallChains : public OneRegion {
 protected:
  const Region region = open();
};

TEST_F(CallChains, ATransactionFromBeginMovesBetweenThreads) {
  for (const TransactionOptions& mode : {TransactionOptions{}, locking}) {
    std::optional<Transaction> tx;
    std::thread{[&] { ++at(tx.emplace(region.begin(mode)), "x"); }}.join();
    tx->nested([&](Transaction&) { set(region, "x", get(region, "x") + 1); });
    std::thread{[&] { tx->commit(); }}.join();
  }
  EXPECT_EQ(get(region, "x"), 4);
  EXPECT_EQ(open_transactions(region), 0U);
}

TEST_F(CallChains, OneCallSiteComposesOnlyWhenItIsInsideABody) {
  const auto add = [&] { region.atomically(deferred, [](Transaction& tx) { ++at(tx, "x"); }); };
  const auto add_and_abort = [&](Transaction&) {
    for (int i = 0; i < 3; ++i) add();
    throw Abort{};
  };
  for (int i = 0; i < 3; ++i) {
    EXPECT_THROW(region.atomically(add_and_abort), Abort);
    region.atomically([&](Transaction& tx) { tx.on_commit(add); });
    add();
  }
  EXPECT_EQ(get(region, "x"), 6);
}

#if defined(__x86_64__)
TEST_F(CallChains, CodeWithNoUnwindTablesIsRefusedOnlyInsideABody) {
  const auto set_blindly = [&] {
    std::optional<Error> error;
    std::function<void()> call = [&] { error = error_of([&] { set(region, "x", 1); }); };
    shmtx_test_call_blindly([](void* target) { (*static_cast<decltype(call)*>(target))(); }, &call);
    if (error) throw Error{*error};
  };
  EXPECT_ERROR(misuse, "unwind tables", region.atomically([&](Transaction&) { set_blindly(); }));
  EXPECT_EQ(get(region, "x"), 0);
  set_blindly();
  EXPECT_EQ(get(region, "x"), 1);
}
#endif

}  // namespace
}  // namespace shmtx::test
