// A cache that holds everything, a large log buffer, logs that are zeroed ahead of use, write locks
// taken at the read, and keys in order so that transfers seldom deadlock.
#include <db.h>

#include <stdexcept>

#include "peers/bank.hpp"
#include "peers/berkeley_db_environment.hpp"

namespace shmtx::bench {
namespace {

class BerkeleyDb final : public Bank {
 public:
  explicit BerkeleyDb(const BankOptions& options)
      : commit_flags_(options.sync ? DB_TXN_SYNC : DB_TXN_NOSYNC) {
    check(db_env_create(&environment_, 0));
    check(environment_->set_cachesize(environment_, 0, 64 << 20, 1));
    check(environment_->set_lg_bsize(environment_, 4 << 20));
    check(environment_->set_lg_max(environment_, 32 << 20));
    check(environment_->set_tx_max(environment_, 256));
    open_berkeley_db_environment(environment_, options.scratch, check);
    check(db_create(&table_, environment_, 0));
    check(table_->open(table_, nullptr, "accounts", nullptr, DB_BTREE, DB_CREATE | DB_AUTO_COMMIT,
                       0600));
  }
  BerkeleyDb(const BerkeleyDb&) = delete;
  BerkeleyDb& operator=(const BerkeleyDb&) = delete;

  // Its checkpoints fall outside the time that is measured.
  ~BerkeleyDb() override {
    table_->close(table_, DB_NOSYNC);
    environment_->txn_checkpoint(environment_, 64 << 10, 0, 0);
    environment_->close(environment_, 0);
  }

  void load(std::size_t accounts) override {
    for (std::size_t i = 0; i < accounts; ++i) {
      transact([&](DB_TXN* tx) { return put(tx, i, {}); });
    }
  }

  void transfer(std::size_t from, std::size_t to) override {
    transact([&](DB_TXN* tx) {
      for (const std::size_t key : {std::min(from, to), std::max(from, to)}) {
        Account account;
        if (const int status = get(tx, key, account, DB_RMW)) return status;
        account.balance += key == to ? 1 : -1;
        if (const int status = put(tx, key, account)) return status;
      }
      return 0;
    });
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    std::array<Account, 2> accounts;
    transact([&](DB_TXN* tx) {
      const int status = get(tx, first, accounts[0], 0);
      return status != 0 ? status : get(tx, second, accounts[1], 0);
    });
    return accounts[0].balance + accounts[1].balance;
  }

 private:
  static void check(int status) {
    if (status != 0) throw std::runtime_error(db_strerror(status));
  }

  template <class T>
  static DBT thing(T& value) {
    return {.data = &value, .size = sizeof value, .ulen = sizeof value, .flags = DB_DBT_USERMEM};
  }

  template <class Body>
  void transact(Body body) {
    for (;;) {
      DB_TXN* tx = nullptr;
      check(environment_->txn_begin(environment_, nullptr, &tx, 0));
      const int status = body(tx);
      if (status == 0) return check(tx->commit(tx, commit_flags_));
      check(tx->abort(tx));
      if (status != DB_LOCK_DEADLOCK) check(status);
    }
  }

  int get(DB_TXN* tx, std::size_t number, Account& account, std::uint32_t flags) const {
    std::uint64_t ordered = big_endian(number);
    DBT key = thing(ordered);
    DBT value = thing(account);
    return table_->get(table_, tx, &key, &value, flags);
  }

  int put(DB_TXN* tx, std::size_t number, Account account) const {
    std::uint64_t ordered = big_endian(number);
    DBT key = thing(ordered);
    DBT value = thing(account);
    return table_->put(table_, tx, &key, &value, 0);
  }

  std::uint32_t commit_flags_;
  DB_ENV* environment_ = nullptr;
  DB* table_ = nullptr;
};

}  // namespace

std::shared_ptr<Bank> open_berkeley_db(const BankOptions& options) {
  return std::make_shared<BerkeleyDb>(options);
}

}  // namespace shmtx::bench
