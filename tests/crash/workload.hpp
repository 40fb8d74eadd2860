// A workload is a plug-in of the crash harness. docs/guarantees.md says how to add one.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <shmtx/shmtx.hpp>

#include "support/process.hpp"

namespace shmtx::crash {

using test::require;

inline constexpr std::size_t actor_count = 5;

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  /// SplitMix64: cheap to seed, which replaying many steps needs.
  std::uint64_t next() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
  }

  std::size_t below(std::size_t bound) { return next() % bound; }
  bool one_in(std::size_t count) { return below(count) == 0; }

 private:
  std::uint64_t state_;
};

/// One transaction of one actor. `random` depends only on the other two and the round's seed.
struct Turn {
  std::size_t actor;
  std::uint64_t number;
  Random random;
};

/// Which turns have committed: for each actor, those below its count.
struct Progress {
  std::uint64_t seed;
  std::array<std::uint64_t, actor_count> turns;

  Turn turn(std::size_t actor, std::uint64_t number) const {
    return {actor, number, Random{Random{seed + number * actor_count + actor}.next()}};
  }

  /// Actor by actor, for a model to replay.
  void replay(const std::function<void(Turn)>& apply) const {
    for (std::size_t actor = 0; actor < actor_count; ++actor) {
      for (std::uint64_t number = 0; number < turns[actor]; ++number) apply(turn(actor, number));
    }
  }
};

/// Holds no state of its own: any call may come in a new process.
class Workload {
 public:
  virtual ~Workload() = default;

  virtual void set_up(Transaction& tx) const = 0;
  virtual void step(Transaction& tx, Turn turn) const = 0;

  /// Throws unless `view` shows exactly the turns of `progress`.
  virtual void check(const View& view, const Progress& progress) const = 0;

  /// The harness adds durability and timeouts.
  virtual TransactionOptions options(Random& /*random*/) const { return {}; }
};

struct NamedWorkload {
  std::string name;
  std::unique_ptr<const Workload> workload;
};

std::vector<NamedWorkload>& all_workloads();

/// Define one of these at namespace scope.
template <class Derived>
struct RegisterWorkload {
  explicit RegisterWorkload(const char* name) {
    all_workloads().push_back({name, std::make_unique<Derived>()});
  }
};

}  // namespace shmtx::crash
