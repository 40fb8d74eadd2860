#include "peers/bank.hpp"

#include <unistd.h>

#include "disk.hpp"
#include "peers/redis_connection.hpp"

namespace shmtx::bench {
namespace {

struct Contestant {
  const char* name;
  OpenBank open;
  bool is_shmtx = false;
  bool threads = false;
  bool is_redis = false;
};

constexpr std::array contestants{Contestant{"shmtx by Ref", open_shmtx_by_ref, true},
                                 Contestant{"shmtx by key", open_shmtx_by_key, true},
                                 Contestant{"LMDB", open_lmdb},
                                 Contestant{"Berkeley DB", open_berkeley_db},
                                 Contestant{"SQLite", open_sqlite},
                                 Contestant{"RocksDB", open_rocksdb, false, true},
                                 Contestant{"Redis", open_redis, false, false, true}};

enum class Work { sync, batches, no_sync, reads };

struct Case {
  const char* name;
  Work work;
  std::size_t workers;
  bool cold = false;  ///< Counted from when all have opened the store, with nothing touched before.
};

constexpr std::array cases{Case{"sync, 1 process", Work::sync, 1},
                           Case{"sync, 8 processes", Work::sync, 8},
                           Case{"sync, 64 processes", Work::sync, 64},
                           Case{"sync, first second, 64 new processes", Work::sync, 64, true},
                           Case{"256 deferred, then flush; 2 processes", Work::batches, 2},
                           Case{"deferred, 1 process", Work::no_sync, 1},
                           Case{"deferred, 2 processes", Work::no_sync, 2},
                           Case{"reads, 2 processes", Work::reads, 2}};

Operation operation_for(Work work, const std::shared_ptr<Bank>& bank, std::size_t accounts) {
  return [work, bank, accounts, done = std::size_t{0}](Dice& dice) mutable {
    const std::size_t first = dice.below(accounts);
    const std::size_t other = dice.below(accounts - 1);
    const std::size_t second = other + (other >= first ? 1 : 0);
    if (work == Work::reads) return void(bank->sum(first, second));
    bank->transfer(first, second);
    if (work == Work::batches && ++done % 256 == 0) bank->flush();
  };
}

/// One store's files, kept from turn to turn.
class Venue {
 public:
  Venue(const Contestant& contestant, const Plan& plan)
      : contestant_(contestant), accounts_(plan.scaled(100'000)) {
    if (contestant.is_redis) keeper_ = start_redis(scratch_);
    const auto load = [&] {
      contestant.open({scratch_, false})->load(accounts_);
      // Long enough for each store's logs to reach their working size.
      run({"", Work::sync, 1}, plan.window(3));
    };
    require(test::Process{load}.wait() == 0, "the accounts load");
    if (!contestant.is_shmtx) return;
    // Reopening would empty the log, and so spare every turn its checkpoints.
    keeper_.emplace([&] {
      const std::shared_ptr<Bank> bank = contestant.open({scratch_, true});
      ::pause();
    });
  }

  /// Many workers take longer to warm up, since each must fault in the pages that it writes.
  Figures run(const Case& given, Seconds window) const {
    const BankOptions options{scratch_, given.work == Work::sync};
    std::shared_ptr<Bank> shared = contestant_.threads ? contestant_.open(options) : nullptr;
    const Seconds warm_up = given.workers > 8 ? 3 * window : window / 4;
    const Clock::time_point began = Clock::now();
    Seconds opening{};
    Figures figures = run_load({.workers = given.workers,
                                .window = window,
                                .warm_up = given.cold ? Seconds::zero() : warm_up,
                                .threads = contestant_.threads,
                                .time_each = options.sync,
                                .at_start = [&] { opening = Clock::now() - began; }},
                               [&] {
                                 const std::shared_ptr<Bank> bank =
                                     shared ? shared : contestant_.open(options);
                                 if (!shared && !given.cold && !contestant_.is_redis)
                                   touch_pages(*bank);
                                 return operation_for(given.work, bank, accounts_);
                               });
    if (given.cold) figures["start_and_open_ms"] = 1000 * opening.count();
    // Each turn ends with the reads, and money that was lost stays lost.
    if (given.work == Work::reads) verify(*(shared ? shared : contestant_.open(options)));
    return figures;
  }

 private:
  /// A new process faults on each mapped page that it meets. In a short window, 64 of them would do
  /// little else.
  void touch_pages(Bank& bank) const {
    constexpr std::size_t stride = 10;
    for (std::size_t i = 0; i + stride < accounts_; i += 2 * stride) bank.sum(i, i + stride);
  }

  void verify(Bank& bank) const {
    std::int64_t total = 0;
    bool moved = false;
    for (std::size_t i = 0; i < accounts_; i += 2) {
      const std::int64_t pair = bank.sum(i, i + 1);
      total += pair;
      moved |= pair != 2 * Account{}.balance;
    }
    require(moved && total == Account{}.balance * static_cast<std::int64_t>(accounts_),
            "money moved, and none was lost");
  }

  const Contestant& contestant_;
  std::size_t accounts_;
  test::Scratch scratch_;
  std::optional<test::Process> keeper_;
};

}  // namespace

Table peer_table(const Plan& plan) {
  Table table{"peers", plan.turns(5), {}};
  std::vector<std::shared_ptr<Venue>> venues;
  venues.reserve(contestants.size());
  for (const Contestant& contestant : contestants) {
    venues.push_back(plan.wants(contestant.name) ? std::make_shared<Venue>(contestant, plan)
                                                 : nullptr);
  }
  table.cells.push_back(
      {"the disk alone", "forced 4 KiB writes", [=] { return lone_forces(plan.window(0.25)); }});
  for (const Case& given : cases) {
    // A lone synced writer makes the fewest commits, so its figure is the noisiest.
    const double usual = given.work == Work::sync && given.workers == 1 ? 0.5 : 0.25;
    const Seconds window = plan.window(given.cold ? 1 : usual);
    for (std::size_t i = 0; i < contestants.size(); ++i) {
      if (given.work == Work::batches && !contestants[i].is_shmtx) continue;
      table.cells.push_back({given.name, contestants[i].name,
                             [=, venue = venues[i]] { return venue->run(given, window); }});
    }
  }
  return table;
}

}  // namespace shmtx::bench
