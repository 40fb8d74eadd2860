// Pessimistic transactions with keys in order, the settings for point lookups, and no compression.
#include <rocksdb/utilities/transaction.h>
#include <rocksdb/utilities/transaction_db.h>

#include <cstring>
#include <stdexcept>

#include "peers/bank.hpp"

namespace shmtx::bench {
namespace {

class RocksDb final : public Bank {
 public:
  explicit RocksDb(const BankOptions& given) {
    rocksdb::Options options;
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.OptimizeForPointLookup(64);
    rocksdb::TransactionDB* opened = nullptr;
    check(rocksdb::TransactionDB::Open(options, {}, given.scratch.path(), &opened));
    database_.reset(opened);
    write_options_.sync = given.sync;
  }

  void load(std::size_t accounts) override {
    for (std::size_t i = 0; i < accounts; ++i)
      check(database_->Put(write_options_, slice(big_endian(i)), slice(Account{})));
  }

  void transfer(std::size_t from, std::size_t to) override {
    // Reused, as its documentation advises. Every thread ends before the database closes.
    thread_local std::unique_ptr<rocksdb::Transaction> tx;
    rocksdb::TransactionOptions patient;
    patient.lock_timeout = 60'000;
    tx.reset(database_->BeginTransaction(write_options_, patient, tx.release()));
    for (const std::size_t key : {std::min(from, to), std::max(from, to)}) {
      rocksdb::PinnableSlice value;
      check(tx->GetForUpdate({}, database_->DefaultColumnFamily(), slice(big_endian(key)), &value));
      Account account = account_in(value);
      account.balance += key == to ? 1 : -1;
      check(tx->Put(slice(big_endian(key)), slice(account)));
    }
    check(tx->Commit());
  }

  // One MultiGet reads from one snapshot.
  std::int64_t sum(std::size_t first, std::size_t second) override {
    const std::array numbers{big_endian(first), big_endian(second)};
    const std::array keys{slice(numbers[0]), slice(numbers[1])};
    std::array<rocksdb::PinnableSlice, 2> values;
    std::array<rocksdb::Status, 2> statuses;
    database_->MultiGet({}, database_->DefaultColumnFamily(), 2, keys.data(), values.data(),
                        statuses.data());
    for (const rocksdb::Status& status : statuses) check(status);
    return account_in(values[0]).balance + account_in(values[1]).balance;
  }

 private:
  static void check(const rocksdb::Status& status) {
    if (!status.ok()) throw std::runtime_error(status.ToString());
  }

  template <class T>
  static rocksdb::Slice slice(const T& value) {
    return {reinterpret_cast<const char*>(&value), sizeof value};
  }

  static Account account_in(const rocksdb::Slice& value) {
    Account account;
    std::memcpy(&account, value.data(), sizeof account);
    return account;
  }

  std::unique_ptr<rocksdb::TransactionDB> database_;
  rocksdb::WriteOptions write_options_;
};

}  // namespace

std::shared_ptr<Bank> open_rocksdb(const BankOptions& options) {
  return std::make_shared<RocksDb>(options);
}

}  // namespace shmtx::bench
