// With the default options.
#include <shmtx/shmtx.hpp>

#include "peers/bank.hpp"

namespace shmtx::bench {
namespace {

class ShmtxBank : public Bank {
 public:
  explicit ShmtxBank(const BankOptions& given)
      : region(Region::open(given.scratch.path(), given.scratch.options())),
        options{.durability = given.sync ? Durability::sync : Durability::deferred} {}

  void flush() override { region.flush(); }

 protected:
  Region region;
  TransactionOptions options;
};

/// Each process has the accounts' `Ref`s at hand.
class ByRef final : public ShmtxBank {
  using Directory = Vector<Ref<Account>>;

 public:
  explicit ByRef(const BankOptions& given) : ShmtxBank(given) {
    region.read([&](const View& view) {
      const std::optional<Directory> directory = Directory::find(view, "accounts");
      accounts_.resize(directory ? directory->size(view) : 0);
      for (std::size_t i = 0; i < accounts_.size(); ++i) accounts_[i] = directory->get(view, i);
    });
  }

  void load(std::size_t accounts) override {
    region.atomically([&](Transaction& tx) {
      const Directory directory = Directory::root(tx, "accounts");
      for (std::size_t i = 0; i < accounts; ++i) directory.push_back(tx, tx.create<Account>());
    });
  }

  void transfer(std::size_t from, std::size_t to) override {
    region.atomically(options, [&](Transaction& tx) {
      --tx.write(accounts_[from]).balance;
      ++tx.write(accounts_[to]).balance;
    });
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    return region.read([&](const View& view) {
      return view.read(accounts_[first]).balance + view.read(accounts_[second]).balance;
    });
  }

 private:
  std::vector<Ref<Account>> accounts_;
};

class ByKey final : public ShmtxBank {
  using Accounts = Map<std::uint64_t, Account>;

 public:
  explicit ByKey(const BankOptions& given)
      : ShmtxBank(given),
        accounts_(
            region.atomically([](Transaction& tx) { return Accounts::root(tx, "accounts"); })) {}

  void load(std::size_t accounts) override {
    region.atomically([&](Transaction& tx) {
      for (std::size_t i = 0; i < accounts; ++i) accounts_.put(tx, i, {});
    });
  }

  void transfer(std::size_t from, std::size_t to) override {
    region.atomically(options, [&](Transaction& tx) {
      for (const auto& [key, amount] : {std::pair{from, -1}, std::pair{to, 1}}) {
        Account account = accounts_.get(tx, key).value();
        account.balance += amount;
        accounts_.put(tx, key, account);
      }
    });
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    return region.read([&](const View& view) {
      return accounts_.get(view, first).value().balance +
             accounts_.get(view, second).value().balance;
    });
  }

 private:
  Accounts accounts_;
};

}  // namespace

std::shared_ptr<Bank> open_shmtx_by_ref(const BankOptions& options) {
  return std::make_shared<ByRef>(options);
}

std::shared_ptr<Bank> open_shmtx_by_key(const BankOptions& options) {
  return std::make_shared<ByKey>(options);
}

}  // namespace shmtx::bench
