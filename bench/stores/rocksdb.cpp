// Pessimistic transactions that lock only what they will write; reads and blind writes need none.
// Bloom filters, a cache that holds everything, no compression, and a full compaction after the
// load. The workloads take their locks in one order, so there are no deadlocks to detect.
#include <rocksdb/utilities/transaction.h>
#include <rocksdb/utilities/transaction_db.h>

#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class RocksDbStore final : public InteractiveStore {
 public:
  explicit RocksDbStore(const StoreOptions& given) {
    static std::weak_ptr<rocksdb::TransactionDB> shared;
    write_options_.sync = given.sync;
    read_options_.verify_checksums = false;
    database_ = shared.lock();
    if (database_) return;
    rocksdb::Options options;
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.OptimizeForPointLookup(given.cache_bytes >> 20);
    rocksdb::TransactionDB* opened = nullptr;
    check(rocksdb::TransactionDB::Open(options, {}, given.scratch.path(), &opened));
    database_.reset(opened);
    shared = database_;
  }

  void transact(Access access, Body body) override {
    if (access != Access::writes) {
      if (access == Access::consistent_reads) read_options_.snapshot = database_->GetSnapshot();
      body(*this);
      database_->ReleaseSnapshot(std::exchange(read_options_.snapshot, nullptr));
      return;
    }
    rocksdb::TransactionOptions patient;
    patient.lock_timeout = 60'000;
    tx_.reset(database_->BeginTransaction(write_options_, patient, tx_.release()));
    check(body(*this) ? tx_->Commit() : tx_->Rollback());
  }

  void overwrite(std::string_view key, std::string_view value) override {
    check(database_->GetRootDB()->Put(write_options_, key, value));
  }

  void load(const Entries& entries) override {
    rocksdb::WriteBatch batch;
    for (const auto& [key, value] : entries) check(batch.Put(key, value));
    check(database_->GetRootDB()->Write(write_options_, &batch));
  }

  void settle() override { check(database_->CompactRange({}, nullptr, nullptr)); }

 private:
  static void check(const rocksdb::Status& status) {
    if (!status.ok()) throw std::runtime_error(status.ToString());
  }

  std::optional<std::string_view> value_after(const rocksdb::Status& status) const {
    if (status.IsNotFound()) return std::nullopt;
    check(status);
    return value_.ToStringView();
  }

  std::optional<std::string_view> get(std::string_view key) override {
    value_.Reset();
    return value_after(
        database_->Get(read_options_, database_->DefaultColumnFamily(), key, &value_));
  }

  std::optional<std::string_view> get_for_update(std::string_view key) override {
    value_.Reset();
    return value_after(
        tx_->GetForUpdate(read_options_, database_->DefaultColumnFamily(), key, &value_));
  }

  void put(std::string_view key, std::string_view value) override { check(tx_->Put(key, value)); }
  void erase(std::string_view key) override { check(tx_->Delete(key)); }

  void scan(std::string_view from, std::string_view to, Visitor visit) override {
    const rocksdb::Slice bound{to};
    rocksdb::ReadOptions options = read_options_;
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rocksdb::Iterator> at{database_->NewIterator(options)};
    at->Seek(from);
    while (at->Valid() && visit(at->key().ToStringView(), at->value().ToStringView())) at->Next();
    check(at->status());
  }

  std::shared_ptr<rocksdb::TransactionDB> database_;
  rocksdb::WriteOptions write_options_;
  rocksdb::ReadOptions read_options_;
  std::unique_ptr<rocksdb::Transaction> tx_;  ///< Reused, as its documentation advises.
  rocksdb::PinnableSlice value_;
};

}  // namespace

std::shared_ptr<Store> open_rocksdb_store(const StoreOptions& options) {
  return std::make_shared<RocksDbStore>(options);
}

}  // namespace shmtx::bench
