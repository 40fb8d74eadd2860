// What changes between 1,000,000 and 10,000,000 objects or entries.
#include <shmtx/shmtx.hpp>

#include "load.hpp"
#include "peers/bank.hpp"

namespace shmtx::bench {
namespace {

constexpr std::size_t load_batch = 10'000;

void in_batches(const Region& region, std::size_t count,
                const std::function<void(Transaction&, std::size_t)>& add) {
  for (std::size_t first = 0; first < count; first += load_batch) {
    region.atomically({.durability = Durability::deferred}, [&](Transaction& tx) {
      for (std::size_t i = first; i < std::min(first + load_batch, count); ++i) add(tx, i);
    });
  }
  region.flush();
}

Figures many_objects(const Plan& plan, std::size_t count) {
  const test::Scratch scratch;
  const std::filesystem::path path = scratch / "region";
  std::vector<Ref<Account>> accounts(count);
  Figures figures;
  {
    const Region region = Region::open(path, scratch.options());
    in_batches(region, count,
               [&](Transaction& tx, std::size_t i) { accounts[i] = tx.create<Account>(); });
    figures["commit_ns"] =
        1e9 / run_load({.window = plan.window(4), .threads = true, .time_each = false},
                       [&]() -> Operation {
                         return [&](Dice& dice) {
                           const auto [from, to] =
                               std::pair{accounts[dice.below(count)], accounts[dice.below(count)]};
                           region.atomically({.durability = Durability::deferred},
                                             [&, source = from, target = to](Transaction& tx) {
                                               --tx.write(source).balance;
                                               ++tx.write(target).balance;
                                             });
                         };
                       })["per_second"];
    figures["memory_per_payload"] = static_cast<double>(region.stats().memory_bytes) /
                                    static_cast<double>(count * sizeof(Account));
  }

  // Both start with the files in the page cache, and with no shared memory.
  const std::filesystem::path copy = scratch.memory_dir() / "copy";
  const auto time_copy = [&] {
    const Seconds took = time_of([&] { std::filesystem::copy(path, copy); });
    std::filesystem::remove_all(copy);
    return took;
  };
  time_copy();
  std::optional<Region> region;
  Seconds best_copy = Seconds::max();
  Seconds best_open = Seconds::max();
  for (int turn = 0; turn < plan.turns(3); ++turn) {
    region.reset();
    best_copy = std::min(best_copy, time_copy());
    best_open =
        std::min(best_open, time_of([&] { region = Region::open(path, scratch.options()); }));
  }
  figures["copy_ms"] = 1000 * best_copy.count();
  figures["open_ms"] = 1000 * best_open.count();
  region->read([&](const View& view) {
    std::int64_t total = 0;
    for (const Ref<Account> account : accounts)
      total += view.read(account).balance - Account{}.balance;
    require(total == 0, "no money is lost");
  });
  return figures;
}

Figures many_entries(std::size_t count) {
  using Squares = Map<std::uint64_t, std::uint64_t>;
  const test::Scratch scratch;
  const Region region = Region::open(scratch.path(), scratch.options());
  const Squares squares = region.atomically([](Transaction& tx) { return Squares::create(tx); });
  const Seconds load = time_of([&] {
    in_batches(region, count, [&](Transaction& tx, std::size_t i) { squares.put(tx, i, i * i); });
  });
  std::size_t right = 0;
  const Seconds scan = time_of([&] {
    region.read([&](const View& view) {
      for (const auto& [key, value] : squares.all(view))
        right += key == right && value == key * key ? 1U : 0U;
    });
  });
  require(right == count, "the scan gives every entry in order");
  const double per_entry = 1e9 / static_cast<double>(count);
  return {{"load_ns", load.count() * per_entry}, {"scan_ns", scan.count() * per_entry}};
}

}  // namespace

Table scale_table(const Plan& plan) {
  Table table{"scale", 1, {}};
  for (const auto& [name, full_count] :
       {std::pair{"1,000,000", 1'000'000U}, std::pair{"10,000,000", 10'000'000U}}) {
    const std::size_t count = plan.scaled(full_count);
    table.cells.push_back({"objects", name, [=] { return many_objects(plan, count); }});
    table.cells.push_back({"map entries", name, [=] { return many_entries(count); }});
  }
  return table;
}

}  // namespace shmtx::bench
