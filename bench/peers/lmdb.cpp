// Integer keys, a read transaction that is renewed rather than begun, and without sync a writable
// map.
#include <lmdb.h>

#include <cstring>
#include <stdexcept>

#include "peers/bank.hpp"

namespace shmtx::bench {
namespace {

class Lmdb final : public Bank {
 public:
  explicit Lmdb(const BankOptions& options) {
    check(mdb_env_create(&environment_));
    check(mdb_env_set_mapsize(environment_, std::size_t{1} << 30));
    check(mdb_env_open(environment_, options.scratch.path().c_str(),
                       options.sync ? 0 : MDB_NOSYNC | MDB_WRITEMAP, 0600));
    write([&](MDB_txn* tx) { check(mdb_dbi_open(tx, nullptr, MDB_INTEGERKEY, &table_)); });
    check(mdb_txn_begin(environment_, nullptr, MDB_RDONLY, &reader_));
    mdb_txn_reset(reader_);
  }
  Lmdb(const Lmdb&) = delete;
  Lmdb& operator=(const Lmdb&) = delete;

  ~Lmdb() override {
    mdb_txn_abort(reader_);
    mdb_env_close(environment_);
  }

  void load(std::size_t accounts) override {
    write([&](MDB_txn* tx) {
      for (std::size_t i = 0; i < accounts; ++i) put(tx, i, {}, MDB_APPEND);
    });
  }

  void transfer(std::size_t from, std::size_t to) override {
    write([&](MDB_txn* tx) {
      for (const auto& [key, amount] : {std::pair{from, -1}, std::pair{to, 1}}) {
        Account account = get(tx, key);
        account.balance += amount;
        put(tx, key, account, 0);
      }
    });
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    check(mdb_txn_renew(reader_));
    const std::int64_t total = get(reader_, first).balance + get(reader_, second).balance;
    mdb_txn_reset(reader_);
    return total;
  }

 private:
  static void check(int status) {
    if (status != 0) throw std::runtime_error(mdb_strerror(status));
  }

  template <class Body>
  void write(Body body) {
    MDB_txn* tx = nullptr;
    check(mdb_txn_begin(environment_, nullptr, 0, &tx));
    body(tx);
    check(mdb_txn_commit(tx));
  }

  Account get(MDB_txn* tx, std::size_t number) const {
    MDB_val key{sizeof number, &number};
    MDB_val value{};
    check(mdb_get(tx, table_, &key, &value));
    Account account;
    std::memcpy(&account, value.mv_data, sizeof account);
    return account;
  }

  void put(MDB_txn* tx, std::size_t number, Account account, unsigned flags) const {
    MDB_val key{sizeof number, &number};
    MDB_val value{sizeof account, &account};
    check(mdb_put(tx, table_, &key, &value, flags));
  }

  MDB_env* environment_ = nullptr;
  MDB_dbi table_ = 0;
  MDB_txn* reader_ = nullptr;
};

}  // namespace

std::shared_ptr<Bank> open_lmdb(const BankOptions& options) {
  return std::make_shared<Lmdb>(options);
}

}  // namespace shmtx::bench
