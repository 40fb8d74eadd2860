// What encoding and decoding a record costs, beside the smallest commit.
#include <benchmark/benchmark.h>

#include <shmtx/shmtx.hpp>

#include "load.hpp"

namespace shmtx::bench {
namespace {

/// With 50 bytes of text.
struct Profile {
  std::string name = "Augusta Ada King, of Lovelace";
  std::vector<std::string> tags{"admin", "mathematics", "poems"};
  std::optional<std::int64_t> age = 36;
  std::int64_t credit = 100;
};
SHMTX_RECORD(Profile, name, tags, age, credit);

/// The same fields with no defaults, which a decoder would first have to build.
struct DecodedProfile {
  std::string name;
  std::vector<std::string> tags;
  std::optional<std::int64_t> age;
  std::int64_t credit = 0;
};
SHMTX_RECORD(DecodedProfile, name, tags, age, credit);

Figures repeat(const Plan& plan, const Operation& operation) {
  return run_load({.window = plan.window(0.25), .threads = true, .time_each = false},
                  [&] { return operation; });
}

Figures encode_and_decode(const Plan& plan) {
  return repeat(plan, [profile = Profile{}](Dice&) {
    const detail::Encoded<Profile> encoded{profile};
    detail::RecordReader in{encoded.bytes()};
    DecodedProfile decoded;
    detail::read_field(in, decoded);
    benchmark::DoNotOptimize(decoded);
    if (in.failed() || decoded.tags.size() != 3) require(false, "the record decodes");
  });
}

/// Overwrites one of 100,000 integers in a map.
Figures commit_little(const Plan& plan, Durability durability) {
  using Tallies = Map<std::uint64_t, std::uint64_t>;
  const std::size_t count = plan.scaled(100'000);
  const test::Scratch scratch;
  const Region region = Region::open(scratch.path(), scratch.options());
  const Tallies counters = region.atomically([&](Transaction& tx) {
    const Tallies made = Tallies::create(tx);
    for (std::size_t key = 0; key < count; ++key) made.put(tx, key, 0);
    return made;
  });
  return repeat(plan, [&](Dice& dice) {
    region.atomically({.durability = durability}, [&](Transaction& tx) {
      counters.put(tx, dice.below(count), dice.below(1U << 31));
    });
  });
}

}  // namespace

Table record_table(const Plan& plan) {
  return {"records",
          plan.turns(5),
          {{"encode and decode", "shmtx", [=] { return encode_and_decode(plan); }},
           {"small deferred commit", "shmtx",
            [=] { return commit_little(plan, Durability::deferred); }},
           {"small sync commit", "shmtx", [=] { return commit_little(plan, Durability::sync); }}}};
}

}  // namespace shmtx::bench
