#pragma once

#include <csignal>
#include <cstdint>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "base/option_names.hpp"
#include "runtime/region/open.hpp"
#include "support/expect.hpp"
#include "support/inspect.hpp"
#include "support/process.hpp"
#include "support/sanitized.hpp"
#include "support/scratch.hpp"

namespace shmtx::test {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;

using Number = std::int64_t;

inline constexpr TransactionOptions deferred{.durability = Durability::deferred};
inline constexpr TransactionOptions locking{.concurrency = Concurrency::locking};

template <std::size_t Size>
using Blob = std::array<unsigned char, Size>;

/// What a body throws to abort.
struct Abort : std::exception {};

/// A named number, 0 if there is none.
inline Number get(const View& view, std::string_view name) {
  const std::optional<Ref<Number>> ref = view.find<Number>(name);
  return ref ? view.read(*ref) : 0;
}

inline Number get(const Region& region, std::string_view name) {
  return region.read([&](const View& view) { return get(view, name); });
}

inline Number& at(Transaction& tx, std::string_view name) {
  return tx.write(tx.root<Number>(name));
}

inline void set(const Region& region, std::string_view name, Number value,
                const TransactionOptions& options = {}) {
  region.atomically(options, [&](Transaction& tx) { at(tx, name) = value; });
}

/// Commits from another thread, which is outside any body.
inline void meddle(const Region& region, std::string_view name, Number value) {
  std::thread{[&] { set(region, name, value); }}.join();
}

template <class T>
std::vector<Ref<T>> create_many(const Region& region, std::size_t count, const T& value = {}) {
  return region.atomically([&](Transaction& tx) {
    std::vector<Ref<T>> refs(count);
    for (Ref<T>& ref : refs) ref = tx.create<T>(value);
    return refs;
  });
}

/// Runs `body(i)` in `count` processes at once, and expects each to succeed.
inline void in_processes(int count, const std::function<void(int)>& body) {
  std::vector<Process> processes;
  processes.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) processes.emplace_back([&, i] { body(i); });
  for (Process& process : processes) EXPECT_EQ(process.wait(), 0);
}

/// One region in a scratch directory.
class OneRegion : public testing::Test {
 protected:
  std::filesystem::path path() const { return scratch / "region"; }
  Region open() const { return Region::open(path(), options); }
  Region open(const detail::Environment& environment) const {
    return detail::open_region(path(), options, environment);
  }

  /// Runs `work` on the region in a process that is then killed. Nothing happens in the background.
  void crash_after(const std::function<void(const Region&)>& work,
                   detail::Environment environment = {}) const {
    environment.background_threads = false;
    Process process{[&] {
      const Region region = open(environment);
      work(region);
      kill_self();
    }};
    ASSERT_EQ(process.wait(), -SIGKILL);
  }

  Scratch scratch;
  RegionOptions options = scratch.options();
};

/// The same, under each strategy.
class EachStrategy : public OneRegion, public testing::WithParamInterface<Strategy> {
 protected:
  EachStrategy() { options.strategy = GetParam(); }
};

inline const auto all_strategies = testing::ValuesIn(detail::every_strategy);

struct NameOfParameter {
  template <class Info>
  std::string operator()(const Info& info) const {
    return std::string{detail::name_of(info.param)};
  }
};

}  // namespace shmtx::test

#define SUITE_FOR_EACH_STRATEGY(Suite)                 \
  class Suite : public ::shmtx::test::EachStrategy {}; \
  INSTANTIATE_TEST_SUITE_P(, Suite, ::shmtx::test::all_strategies, ::shmtx::test::NameOfParameter{})
