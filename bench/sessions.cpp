// A session store, against LMDB with MDB_NOSYNC and MDB_WRITEMAP: 1,000,000 keys of "session:" and
// 32 random hex digits, with values of 100 bytes. One process; shmtx's commits are `deferred`.
//
// Neither side copies in a get. In a scan both make a new `std::string` of each key and value.
#include <cstring>
#include <shmtx/shmtx.hpp>

#include "load.hpp"
#include "peers/lmdb_environment.hpp"

namespace shmtx::bench {
namespace {

constexpr TransactionOptions deferred_commit{.durability = Durability::deferred};
constexpr std::size_t sessions_per_load = 1000;
constexpr std::size_t sessions_per_scan = 100;

class Session {
 public:
  Session(std::uint64_t number, std::uint64_t version) : version_(version) {
    std::memcpy(key_.data(), "session:", 8);
    const std::array halves{scramble(2 * number), scramble(2 * number + 1)};
    for (std::size_t i = 0; i < 32; ++i)
      key_[8 + i] = "0123456789abcdef"[halves[i / 16] >> (i % 16 * 4) & 15];
  }

  std::string_view key() const { return {key_.data(), key_.size()}; }

  /// The end of the key, so that any entry can be checked, and then what the version decides.
  std::array<char, 100> value() const {
    std::array<char, 100> bytes;
    fill_with_noise(bytes, version_);
    std::memcpy(bytes.data(), &key_[32], 8);
    return bytes;
  }

  static bool belong_together(std::string_view key, std::string_view value) {
    return key.size() == 40 && value.size() == 100 && std::memcmp(&key[32], value.data(), 8) == 0;
  }

 private:
  std::array<char, 40> key_;
  std::uint64_t version_;
};

class ShmtxSessions {
  using Sessions = Map<std::string, std::string>;

 public:
  explicit ShmtxSessions(const test::Scratch& scratch)
      : region_(Region::open(scratch.path(), scratch.options())),
        map_(region_.atomically([](Transaction& tx) { return Sessions::root(tx, "sessions"); })) {}

  void put(std::span<const Session> sessions) const {
    region_.atomically(deferred_commit, [&](Transaction& tx) {
      for (const Session& session : sessions)
        map_.put(tx, session.key(), bytes_of(session.value()));
    });
  }

  template <class Check>
  bool get(std::string_view key, Check check) const {
    return region_.read([&](const View& view) { return check(map_.peek(view, key).value()); });
  }

  template <class Visit>
  void scan(std::string_view from, std::size_t limit, Visit visit) const {
    region_.read([&](const View& view) {
      for (const auto& [key, value] : map_.range(view, from)) {
        visit(key, value);
        if (--limit == 0) break;
      }
    });
  }

 private:
  Region region_;
  Sessions map_;
};

class LmdbSessions {
 public:
  explicit LmdbSessions(const test::Scratch& scratch) : lmdb_(scratch.path(), false) {}

  void put(std::span<const Session> sessions) const {
    lmdb_.write([&](MDB_txn* tx) {
      for (const Session& session : sessions)
        lmdb_.put(tx, session.key(), bytes_of(session.value()));
    });
  }

  template <class Check>
  bool get(std::string_view key, Check check) const {
    bool right = false;
    lmdb_.read([&](MDB_txn* tx) { right = check(lmdb_.get(tx, key).value()); });
    return right;
  }

  template <class Visit>
  void scan(std::string_view from, std::size_t limit, Visit visit) const {
    lmdb_.read([&](MDB_txn* tx) {
      lmdb_.scan(tx, from, [&](std::string_view key, std::string_view value) {
        visit(std::string{key}, std::string{value});
        return --limit != 0;
      });
    });
  }

 private:
  LmdbEnvironment lmdb_;
};

/// Both stores get the same operations, which are drawn before the clock starts.
template <class Sessions>
Figures serve_sessions(const Plan& plan) {
  const test::Scratch scratch;
  const Sessions store{scratch};
  const std::size_t count = plan.scaled(1'000'000);
  std::vector<std::uint64_t> versions(count);
  Dice dice{1};
  Figures figures;
  std::size_t wrong = 0;

  const auto measure = [&](const std::string& row, std::size_t total, std::size_t batch, auto draw,
                           auto operation) {
    std::vector<Session> drawn;
    drawn.reserve(total);
    for (std::size_t i = 0; i < total; ++i) drawn.push_back(draw(i));
    const Seconds took = time_of([&] {
      for (std::size_t i = 0; i < total; i += batch) operation(std::span{drawn}.subspan(i, batch));
    });
    figures[row + "/per_second"] = static_cast<double>(total) / took.count();
  };
  auto changed = [&, last = std::uint64_t{0}](std::size_t number) mutable {
    versions.resize(std::max(versions.size(), number + 1));
    return Session{number, versions[number] = ++last};
  };
  const auto any = [&](std::size_t) { return Session{dice.below(count), 0}; };
  const auto put = [&](std::span<const Session> sessions) { store.put(sessions); };

  measure("load in random order, 1,000 a transaction", count, sessions_per_load, std::ref(changed),
          put);
  measure("get by key", count / 2, 1, any, [&](std::span<const Session> one) {
    const std::string_view key = one[0].key();
    wrong += !store.get(key, [&](auto value) { return Session::belong_together(key, value); });
  });
  std::vector<std::pair<Session, std::size_t>> short_scans;
  measure("scan of 100", count / 100, 1, any, [&](std::span<const Session> one) {
    std::size_t seen = 0;
    store.scan(
        one[0].key(), sessions_per_scan, [&](const std::string& key, const std::string& value) {
          wrong += !Session::belong_together(key, value) || (seen++ == 0 && key != one[0].key());
        });
    if (seen != sessions_per_scan) short_scans.emplace_back(one[0], seen);
  });
  for (const auto& [from, seen] : short_scans) {
    std::size_t left = 0;
    store.scan(from.key(), count, [&](const auto&, const auto&) { ++left; });
    require(left == seen, "only the end of the map cuts a scan short");
  }
  measure(
      "overwrite, one a transaction", count / 10, 1,
      [&](std::size_t) { return changed(dice.below(count)); }, put);
  measure(
      "insert, one a transaction", count / 10, 1, [&](std::size_t i) { return changed(count + i); },
      put);

  // The sums differ if any entry is missing, extra or out of date.
  const std::hash<std::string_view> hash;
  std::size_t difference = 0;
  for (std::size_t i = 0; i < versions.size(); ++i)
    difference += hash(bytes_of(Session{i, versions[i]}.value()));
  std::string previous;
  store.scan("session:", 2 * count, [&](const std::string& key, const std::string& value) {
    wrong += key <= previous || !Session::belong_together(key, value);
    difference -= hash(value);
    previous = key;
  });
  require(wrong == 0 && difference == 0, "every session is as it was last written, and in order");
  return figures;
}

/// Each step is one transaction, which adds the newest 16-byte entry and erases the oldest.
Figures roll_window(const Plan& plan, Durability durability) {
  using Window = Map<std::uint64_t, std::uint64_t>;
  const std::uint64_t width = plan.scaled(10'000);
  const std::uint64_t steps = plan.scaled(durability == Durability::sync ? 2'000 : 50'000);
  const test::Scratch scratch;
  const Region region = Region::open(scratch.path(), scratch.options());
  const Window window = region.atomically([&](Transaction& tx) {
    const Window made = Window::create(tx);
    for (std::uint64_t key = 0; key < width; ++key) made.put(tx, key, scramble(key));
    return made;
  });
  const std::uint64_t before_bytes = region.stats().written_bytes;
  for (std::uint64_t step = 0; step < steps; ++step) {
    region.atomically({.durability = durability}, [&](Transaction& tx) {
      window.put(tx, width + step, scramble(width + step));
      window.erase(tx, step);
    });
  }
  region.flush();
  const std::uint64_t written_bytes = region.stats().written_bytes - before_bytes;
  region.read([&](const View& view) {
    std::uint64_t next = steps;
    for (const auto& [key, value] : window.all(view))
      require(key == next++ && value == scramble(key), "the window has the newest entries");
    require(next == steps + width, "the window keeps its width");
  });
  return {
      {"written_bytes_per_step", static_cast<double>(written_bytes) / static_cast<double>(steps)}};
}

}  // namespace

Table session_table(const Plan& plan) {
  const std::string rows = "load, get, scan, overwrite and insert";
  return {"sessions",
          plan.turns(3),
          {{rows, "shmtx", [=] { return serve_sessions<ShmtxSessions>(plan); }},
           {rows, "LMDB", [=] { return serve_sessions<LmdbSessions>(plan); }},
           {"rolling window, deferred", "shmtx",
            [=] { return roll_window(plan, Durability::deferred); }},
           {"rolling window, sync", "shmtx", [=] { return roll_window(plan, Durability::sync); }}}};
}

}  // namespace shmtx::bench
