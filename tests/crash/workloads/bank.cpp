// Transfers between a few accounts, made in four ways. Transfers commute, so one plain model
// serves.
#include "crash/workload.hpp"

namespace shmtx::crash {
namespace {

constexpr std::size_t account_count = 24;
using Accounts = std::array<Ref<std::int64_t>, account_count>;

struct Transfer {
  explicit Transfer(Random& random)
      : from(random.below(account_count)),
        to(random.below(account_count)),
        amount(static_cast<std::int64_t>(random.below(100))) {}

  void operator()(Transaction& tx) const {
    const Accounts& accounts = tx.read(tx.root<Accounts>("accounts"));
    const std::int64_t balance = tx.read(accounts[from]);
    tx.write(accounts[from]) = balance - amount;
    tx.write(accounts[to]) += amount;
  }

  std::size_t from;
  std::size_t to;
  std::int64_t amount;
};

/// Every turn is three transfers.
class Bank : public Workload {
 public:
  void set_up(Transaction& tx) const override {
    for (auto& account : tx.write(tx.root<Accounts>("accounts")))
      account = tx.create<std::int64_t>();
  }

  void step(Transaction& tx, Turn turn) const override {
    for (int i = 0; i < 3; ++i) Transfer{turn.random}(tx);
  }

  void check(const View& view, const Progress& progress) const override {
    std::array<std::int64_t, account_count> expected{};
    progress.replay([&](Turn turn) {
      for (int i = 0; i < 3; ++i) {
        const Transfer transfer{turn.random};
        expected[transfer.from] -= transfer.amount;
        expected[transfer.to] += transfer.amount;
      }
    });
    const Accounts& accounts = view.read(view.find<Accounts>("accounts").value());
    for (std::size_t i = 0; i < account_count; ++i) {
      require(view.read(accounts[i]) == expected[i], "each balance is the model's");
    }
  }
};

class Locking final : public Bank {
 public:
  TransactionOptions options(Random& random) const override {
    return {.isolation = random.one_in(4) ? Isolation::snapshot : Isolation::serializable,
            .concurrency = random.one_in(4) ? Concurrency::optimistic : Concurrency::locking};
  }
};

class Nested final : public Bank {
 public:
  void step(Transaction& tx, Turn turn) const override {
    const std::array transfers{Transfer{turn.random}, Transfer{turn.random}, Transfer{turn.random}};
    tx.nested([&](Transaction& child) {
      child.nested(transfers[0]);
      try {
        child.nested([&](Transaction& doomed) {
          Transfer{turn.random}(doomed);
          doomed.root<int>("never committed");
          throw std::logic_error{"undo this child"};
        });
      } catch (const std::logic_error&) {
        child.parallel(transfers[1], transfers[2]);
      }
    });
  }

  void check(const View& view, const Progress& progress) const override {
    require(!view.find<int>("never committed"), "an aborted child leaves nothing");
    Bank::check(view, progress);
  }

  TransactionOptions options(Random& random) const override {
    return {.concurrency = random.one_in(3) ? Concurrency::locking : Concurrency::optimistic};
  }
};

/// Actors take a permit in one turn and give it back in the next. There are too few for all.
class Waiting final : public Bank {
 public:
  void set_up(Transaction& tx) const override {
    Bank::set_up(tx);
    tx.write(tx.root<int>("left permits")) = 1;
    tx.write(tx.root<int>("right permits")) = 1;
  }

  void step(Transaction& tx, Turn turn) const override {
    const auto take_from = [](const char* name) {
      return [name](Transaction& child) {
        if (child.write(child.root<int>(name))-- == 0) child.retry();
      };
    };
    if (turn.number % 2 == 0) {
      tx.or_else(take_from("left permits"), take_from("right permits"));
    } else {
      ++tx.write(tx.root<int>(turn.number % 4 == 1 ? "left permits" : "right permits"));
    }
    Bank::step(tx, turn);
  }

  void check(const View& view, const Progress& progress) const override {
    const int left = view.read(view.find<int>("left permits").value());
    const int right = view.read(view.find<int>("right permits").value());
    const auto held =
        std::ranges::count_if(progress.turns, [](std::uint64_t n) { return n % 2 == 1; });
    require(left >= 0 && right >= 0 && left + right + held == 2,
            "permits are neither lost nor made");
    Bank::check(view, progress);
  }
};

const RegisterWorkload<Bank> bank_workload{"bank"};
const RegisterWorkload<Locking> locking_workload{"locking"};
const RegisterWorkload<Nested> nested_workload{"nested"};
const RegisterWorkload<Waiting> waiting_workload{"waiting"};

}  // namespace
}  // namespace shmtx::crash
