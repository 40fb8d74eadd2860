// The bank's settings, with pages large enough that no value overflows. Reads that need not be
// consistent use no transaction, and a writer keeps no lock on what it only reads.
#include <db.h>

#include "peers/berkeley_db_environment.hpp"
#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class BerkeleyDbStore final : public InteractiveStore {
  struct Deadlock : std::exception {};

 public:
  explicit BerkeleyDbStore(const StoreOptions& options)
      : commit_flags_(options.sync ? DB_TXN_SYNC : DB_TXN_NOSYNC) {
    const auto cache_bytes = static_cast<std::uint32_t>(options.cache_bytes);
    check(db_env_create(&environment_, 0));
    check(environment_->set_cachesize(environment_, 0, cache_bytes, 1));
    check(environment_->set_lg_bsize(environment_, std::min(cache_bytes / 8, 4U << 20)));
    check(environment_->set_lg_max(environment_, std::min(cache_bytes, 32U << 20)));
    check(environment_->set_lk_max_locks(environment_, 20'000));
    check(environment_->set_lk_max_objects(environment_, 20'000));
    open_berkeley_db_environment(environment_, options.scratch, check);
    check(db_create(&table_, environment_, 0));
    check(table_->set_pagesize(table_, options.large_values ? 16384 : 4096));
    check(table_->open(table_, nullptr, "table", nullptr, DB_BTREE, DB_CREATE | DB_AUTO_COMMIT,
                       0600));
  }
  BerkeleyDbStore(const BerkeleyDbStore&) = delete;
  BerkeleyDbStore& operator=(const BerkeleyDbStore&) = delete;

  ~BerkeleyDbStore() override {
    table_->close(table_, DB_NOSYNC);
    environment_->close(environment_, 0);
  }

  void transact(Access access, Body body) override {
    read_flags_ = access == Access::writes ? DB_READ_COMMITTED : 0;
    for (;;) {
      tx_ = nullptr;
      if (access != Access::committed_reads)
        check(environment_->txn_begin(environment_, nullptr, &tx_, 0));
      try {
        const bool keep = body(*this);
        if (tx_ != nullptr) check(keep ? tx_->commit(tx_, commit_flags_) : tx_->abort(tx_));
        return;
      } catch (const Deadlock&) {
        if (tx_ != nullptr) check(tx_->abort(tx_));
      }
    }
  }

  // Its only checkpoint, which is outside the time that is measured.
  void settle() override { check(environment_->txn_checkpoint(environment_, 0, 0, 0)); }

 private:
  static void check(int status) {
    if (status == DB_LOCK_DEADLOCK) throw Deadlock{};
    if (status != 0) throw std::runtime_error(db_strerror(status));
  }

  static bool found(int status) {
    if (status != DB_NOTFOUND) check(status);
    return status == 0;
  }

  static DBT thing(std::string_view bytes) {
    return {.data = const_cast<char*>(bytes.data()),
            .size = static_cast<std::uint32_t>(bytes.size())};
  }

  static std::string_view view_of(const DBT& bytes) {
    return {static_cast<const char*>(bytes.data), bytes.size};
  }

  std::optional<std::string_view> find(std::string_view key, std::uint32_t flags) {
    DBT wanted = thing(key);
    DBT value{};
    if (!found(table_->get(table_, tx_, &wanted, &value, flags))) return std::nullopt;
    return view_of(value);
  }

  std::optional<std::string_view> get(std::string_view key) override {
    return find(key, read_flags_);
  }
  std::optional<std::string_view> get_for_update(std::string_view key) override {
    return find(key, DB_RMW);
  }

  void put(std::string_view key, std::string_view value) override {
    DBT stored_key = thing(key);
    DBT stored_value = thing(value);
    check(table_->put(table_, tx_, &stored_key, &stored_value, 0));
  }

  void erase(std::string_view key) override {
    DBT wanted = thing(key);
    check(table_->del(table_, tx_, &wanted, 0));
  }

  // Even with no transaction a scan can lose a deadlock. It then goes on from where it was.
  void scan(std::string_view from, std::string_view to, Visitor visit) override {
    if (tx_ != nullptr) return scan_once(from, to, visit);
    last_key_.clear();
    for (std::string rest;;) {
      try {
        return scan_once(from, to, [&](std::string_view key, std::string_view value) {
          last_key_ = key;
          return visit(key, value);
        });
      } catch (const Deadlock&) {
        if (!last_key_.empty()) from = rest = last_key_ + '\0';
      }
    }
  }

  void scan_once(std::string_view from, std::string_view to, Visitor visit) {
    DBC* opened = nullptr;
    check(table_->cursor(table_, tx_, &opened, read_flags_));
    const std::unique_ptr<DBC, int (*)(DBC*)> cursor{opened, opened->close};
    DBT key = thing(from);
    DBT value{};
    std::uint32_t step = DB_SET_RANGE;
    while (found(opened->get(opened, &key, &value, step)) && view_of(key) < to &&
           visit(view_of(key), view_of(value))) {
      step = DB_NEXT;
    }
  }

  std::uint32_t commit_flags_;
  std::uint32_t read_flags_ = 0;
  DB_ENV* environment_ = nullptr;
  DB* table_ = nullptr;
  DB_TXN* tx_ = nullptr;
  std::string last_key_;
};

}  // namespace

std::shared_ptr<Store> open_berkeley_db_store(const StoreOptions& options) {
  return std::make_shared<BerkeleyDbStore>(options);
}

}  // namespace shmtx::bench
