// With the settings of `LmdbEnvironment`. Reads and scans copy nothing.
#include "peers/lmdb_environment.hpp"
#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class LmdbStore final : public InteractiveStore {
 public:
  explicit LmdbStore(const StoreOptions& options) : lmdb_(options.scratch.path(), options.sync) {}

  void transact(Access access, Body body) override {
    const auto in = [&](MDB_txn* tx) {
      tx_ = tx;
      return body(*this);
    };
    access == Access::writes ? lmdb_.write_if(in) : lmdb_.read(in);
  }

 private:
  std::optional<std::string_view> get(std::string_view key) override { return lmdb_.get(tx_, key); }
  void put(std::string_view key, std::string_view value) override { lmdb_.put(tx_, key, value); }
  void erase(std::string_view key) override { lmdb_.erase(tx_, key); }

  void scan(std::string_view from, std::string_view to, Visitor visit) override {
    lmdb_.scan(tx_, from, [&](std::string_view key, std::string_view value) {
      return key < to && visit(key, value);
    });
  }

  LmdbEnvironment lmdb_;
  MDB_txn* tx_ = nullptr;
};

}  // namespace

std::shared_ptr<Store> open_lmdb_store(const StoreOptions& options) {
  return std::make_shared<LmdbStore>(options);
}

}  // namespace shmtx::bench
