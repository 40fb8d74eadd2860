// YCSB-like: the six core mixes on 100,000 records of 1,000 bytes, by 2 processes, with no sync.
//
// Where it departs from YCSB:
// - A record is one value, not ten fields. Reads copy all of it and updates replace all of it, as
//   with `writeallfields`. A scan visits its records, and copies them only if the store must.
// - F's read-modify-write is one transaction, not two calls.
// - The Zipfian ranks (constant 0.99) are those of the loaded records, and hashing the keys
//   scatters them. Only D, which counts back from the newest, and E's scans read what was inserted
//   later.
// - The mixes take short turns on one store, so a quicker store grows more.
#include <charconv>
#include <cmath>

#include "stores/site.hpp"

namespace shmtx::bench {
namespace {

constexpr std::size_t ycsb_workers = 2;

/// In percent. What is left over are reads.
struct YcsbMix {
  const char* name;
  std::size_t updates = 0;
  std::size_t inserts = 0;
  std::size_t scans = 0;
  std::size_t modifies = 0;
  bool latest = false;
};

constexpr std::array ycsb_mixes{
    YcsbMix{.name = "A: 50% updates", .updates = 50},
    YcsbMix{.name = "B: 5% updates", .updates = 5},
    YcsbMix{.name = "C: only reads"},
    YcsbMix{.name = "D: 5% inserts, reads of the latest", .inserts = 5, .latest = true},
    YcsbMix{.name = "E: 5% inserts, scans of 1 to 100", .inserts = 5, .scans = 95},
    YcsbMix{.name = "F: 50% read-modify-writes", .modifies = 50}};

/// By Gray and others' method, as in YCSB. Rank 0 is the most popular.
class Zipfian {
 public:
  explicit Zipfian(std::size_t count) : count_(static_cast<double>(count)) {
    for (std::size_t i = 1; i <= count; ++i) zeta_ += std::pow(static_cast<double>(i), -theta);
    eta_ = (1 - std::pow(2 / count_, 1 - theta)) / (1 - first_two_ / zeta_);
  }

  std::uint64_t draw(Dice& dice) const {
    const double share = static_cast<double>(dice.below(1U << 31)) / (1U << 31);
    if (share * zeta_ < first_two_) return share * zeta_ < 1 ? 0 : 1;
    return static_cast<std::uint64_t>(count_ * std::pow(eta_ * share - eta_ + 1, 1 / (1 - theta)));
  }

 private:
  static constexpr double theta = 0.99;
  double count_;
  double first_two_ = 1 + std::pow(0.5, theta);
  double zeta_ = 0;
  double eta_;
};

class YcsbKey {
 public:
  explicit YcsbKey(std::uint64_t number)
      : size_(static_cast<std::size_t>(std::to_chars(&text_[4], text_.end(), scramble(number)).ptr -
                                       text_.data())) {}

  std::string_view text() const { return {text_.data(), size_}; }

 private:
  std::array<char, 24> text_{'u', 's', 'e', 'r'};
  std::size_t size_;
};

/// The stamp is at both ends, to show a torn write.
struct YcsbRecord {
  struct Head {
    std::uint32_t modifications;
    std::uint32_t number;
    std::uint64_t stamp;
  };

  YcsbRecord(std::uint64_t number, std::uint64_t stamp)
      : head{0, static_cast<std::uint32_t>(number), stamp}, last_stamp(stamp) {
    fill_with_noise(fields, stamp);
  }

  static Head checked_head(std::string_view bytes) {
    const auto found = from_bytes<Head>(bytes.substr(0, sizeof(Head)));
    if (from_bytes<std::uint64_t>(bytes.substr(992)) != found.stamp)
      require(false, "records are whole");
    return found;
  }

  Head head;
  std::array<char, 976> fields;
  std::uint64_t last_stamp;
};
static_assert(sizeof(YcsbRecord) == 1000);

/// What the workers have done to a store since it was loaded.
struct YcsbLedger {
  struct alignas(128) Worker {
    /// No more than the number of the record that it is inserting, or 0.
    std::atomic<std::uint64_t> inserting;
    alignas(128) std::uint64_t updates;
    std::uint64_t modifications;
  };

  std::atomic<std::uint64_t> records;
  std::atomic<std::size_t> joined;
  std::array<Worker, ycsb_workers> workers;

  /// Sums over the records, at the last check.
  std::uint64_t checked_stamps;
  std::uint64_t checked_modifications;

  /// This record and all before it have been committed.
  std::uint64_t newest() const {
    std::uint64_t bound = records;
    for (const Worker& worker : workers) {
      if (const std::uint64_t number = worker.inserting) bound = std::min(bound, number);
    }
    return bound - 1;
  }
};

class YcsbClient {
 public:
  YcsbClient(Store& store, const YcsbMix& mix, const Zipfian& ranks, YcsbLedger& ledger,
             std::string_view last_hundred)
      : store_(store),
        mix_(mix),
        ranks_(ranks),
        ledger_(ledger),
        last_hundred_(last_hundred),
        own_(ledger.workers[ledger.joined++ % ycsb_workers]) {}

  void operator()(Dice& dice) {
    const std::size_t choice = dice.below(100);
    if (choice < mix_.inserts) return insert();
    const std::uint64_t rank = ranks_.draw(dice);
    const std::uint64_t number = mix_.latest ? ledger_.newest() - rank : rank;
    const YcsbKey key{number};
    if (choice < mix_.inserts + mix_.scans) return scan(key.text(), 1 + dice.below(100));
    if (choice < mix_.updates) {
      ++own_.updates;
      return store_.overwrite(key.text(), bytes_of(YcsbRecord{number, dice.below(1U << 31)}));
    }
    if (choice < mix_.modifies) {
      ++own_.modifications;
      store_.count_and_replace(
          key.text(), bytes_of(YcsbRecord{number, dice.below(1U << 31)}).substr(4), value_);
    } else {
      store_.read(key.text(), value_);
    }
    if (YcsbRecord::checked_head(value_).number != number) require(false, "a key has its record");
  }

 private:
  void insert() {
    own_.inserting = ledger_.records.load();
    const std::uint64_t number = ledger_.records++;
    store_.insert(YcsbKey{number}.text(), bytes_of(YcsbRecord{number, number}));
    own_.inserting = 0;
  }

  void scan(std::string_view from, std::size_t length) {
    std::size_t seen = 0;
    bool right = true;
    auto visit = [&](std::string_view key, std::string_view value) {
      YcsbRecord::checked_head(value);
      right &= seen++ == 0 ? key == from : key > from;
      return true;
    };
    store_.read_from(from, length, visit);
    // Only the end of the table may cut a scan short.
    if (!right || seen == 0 || (seen != length && from < last_hundred_))
      require(false, "a scan is whole");
  }

  Store& store_;
  const YcsbMix& mix_;
  const Zipfian& ranks_;
  YcsbLedger& ledger_;
  std::string_view last_hundred_;
  YcsbLedger::Worker& own_;
  std::string value_;
};

class YcsbSite {
 public:
  YcsbSite(const Product& product, const Plan& plan, std::size_t records)
      : ranks_(records), site_(product, plan, true, [&](const Site::Add& add) {
          for (std::size_t i = 0; i < records; ++i)
            add(YcsbKey{i}.text(), bytes_of(YcsbRecord{i, i}));
        }) {
    std::vector<std::string> keys(records);
    for (std::size_t i = 0; i < records; ++i) keys[i] = YcsbKey{i}.text();
    std::ranges::nth_element(keys, keys.end() - 100);
    last_hundred_ = keys[records - 100];
    ledger_->records = records;
    ledger_->checked_stamps = records * (records - 1) / 2;
  }

  Figures run(const YcsbMix& mix, Seconds window) const {
    return site_.run(
        {.workers = ycsb_workers, .window = window, .time_each = false}, false, true,
        [&](Store& store) { return YcsbClient{store, mix, ranks_, *ledger_, last_hundred_}; },
        [&](Store& store) { verify(store, mix); });
  }

 private:
  void verify(Store& store, const YcsbMix& mix) const {
    std::uint64_t records = 0;
    std::uint64_t modifications = 0;
    std::uint64_t stamps = 0;
    for_each_entry(store, [&](std::string_view key, std::string_view value) {
      const YcsbRecord::Head head = YcsbRecord::checked_head(value);
      records += key == YcsbKey{head.number}.text() ? 1U : 0U;
      modifications += head.modifications;
      stamps += head.stamp;
    });
    require(records == ledger_->records, "every record is there, under its key");
    std::uint64_t updated = 0;
    std::uint64_t modified = 0;
    for (YcsbLedger::Worker& worker : ledger_->workers) {
      updated += std::exchange(worker.updates, 0);
      modified += std::exchange(worker.modifications, 0);
    }
    // A blind update sets its record's count to zero, so only F's counts can be compared.
    if (mix.modifies > 0) {
      require(modifications == ledger_->checked_modifications + modified,
              "no modification is lost");
    }
    require(updated == 0 || stamps != ledger_->checked_stamps, "the updates are stored");
    ledger_->checked_modifications = modifications;
    ledger_->checked_stamps = stamps;
  }

  Zipfian ranks_;
  std::string last_hundred_;  ///< The first of the last 100 keys that were loaded.
  Site site_;
  test::Shared<YcsbLedger> ledger_;
};

}  // namespace

Table ycsb_table(const Plan& plan) {
  Table table{"YCSB-like", plan.turns(3), {}};
  std::vector<std::shared_ptr<YcsbSite>> sites;
  sites.reserve(products.size());
  for (const Product& product : products) {
    sites.push_back(plan.wants(product.name)
                        ? std::make_shared<YcsbSite>(product, plan, plan.scaled(100'000))
                        : nullptr);
  }
  for (const YcsbMix& mix : ycsb_mixes) {
    for (std::size_t i = 0; i < products.size(); ++i) {
      table.cells.push_back({mix.name, products[i].name, [plan, &mix, site = sites[i]] {
                               return site->run(mix, plan.window(0.4));
                             }});
    }
  }
  return table;
}

}  // namespace shmtx::bench
