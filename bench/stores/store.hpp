// One ordered table of byte strings on each store, for the workloads in bench/workloads/.
#pragma once

#include <memory>
#include <optional>
#include <shmtx/detail/function_ref.hpp>

#include "load.hpp"

namespace shmtx::bench {

/// The scan goes on while this returns true. It may not use the store.
using Visitor = detail::FunctionRef<bool(std::string_view key, std::string_view value)>;

/// One worker's connection. Each call is one transaction.
class Store {
 public:
  virtual ~Store() = default;

  /// Copies the value, which must be there.
  virtual void read(std::string_view key, std::string& value) = 0;

  /// Visits up to `limit` entries, from a key on.
  virtual void read_from(std::string_view key, std::size_t limit, Visitor visit) = 0;

  /// Blind writes, of a key that is there and of one that is not. Neither may run at the same time
  /// as a transaction that reads and then writes.
  virtual void overwrite(std::string_view key, std::string_view value) = 0;
  virtual void insert(std::string_view key, std::string_view value) { overwrite(key, value); }

  /// Copies the value, which starts with a 32-bit count. Stores the next count and then `rest`.
  virtual void count_and_replace(std::string_view key, std::string_view rest, std::string& old) = 0;

  using Entries = std::vector<std::pair<std::string, std::string>>;
  virtual void load(const Entries& entries) = 0;

  /// After the last `load`, for stores that gain from tidying up.
  virtual void settle() {}
};

/// What `get` gives is valid until the next call.
class Operations {
 public:
  virtual std::optional<std::string_view> get(std::string_view key) = 0;
  virtual std::optional<std::string_view> get_for_update(std::string_view key) { return get(key); }
  virtual void put(std::string_view key, std::string_view value) = 0;
  virtual void erase(std::string_view key) = 0;

  /// The keys from `from` up to, but not including, `to`.
  virtual void scan(std::string_view from, std::string_view to, Visitor visit) = 0;

 protected:
  virtual ~Operations() = default;
};

/// A workload asks for the least that it needs, so that a store with locks can take the fewest.
enum class Access {
  committed_reads,   ///< Each read sees committed data, perhaps of different moments.
  consistent_reads,  ///< All reads see one moment.
  writes,  ///< Serializable, if `get` and `scan` are used only for bytes that never change.
};

/// A store whose transactions can run the caller's code: all but Redis.
class InteractiveStore : public Store, protected Operations {
 public:
  /// Returns false to roll back, which only `Access::writes` may. It can run more than once.
  using Body = detail::FunctionRef<bool(Operations&)>;

  virtual void transact(Access access, Body body) = 0;

  void read(std::string_view key, std::string& value) override;
  void read_from(std::string_view key, std::size_t limit, Visitor visit) override;
  void overwrite(std::string_view key, std::string_view value) override;
  void count_and_replace(std::string_view key, std::string_view rest, std::string& old) override;
  void load(const Entries& entries) override;

 private:
  std::string replacement_;
};

/// No key of a workload is outside these two.
inline constexpr std::string_view least_key{"\0", 1};
inline constexpr std::string_view beyond_every_key = "\xff";

/// `sync` is as in `BankOptions`.
struct StoreOptions {
  const test::Scratch& scratch;
  bool sync;
  bool large_values;        ///< About 1,000 bytes, which suits other page layouts.
  std::size_t cache_bytes;  ///< Enough for all of the data.
};

std::shared_ptr<Store> open_shmtx_store(const StoreOptions& options);
std::shared_ptr<Store> open_lmdb_store(const StoreOptions& options);
std::shared_ptr<Store> open_berkeley_db_store(const StoreOptions& options);
std::shared_ptr<Store> open_sqlite_store(const StoreOptions& options);

/// The connections of a process share one database, which the first must open before any thread.
std::shared_ptr<Store> open_rocksdb_store(const StoreOptions& options);

/// Needs `start_redis` on the same scratch directories.
std::shared_ptr<Store> open_redis_store(const StoreOptions& options);

}  // namespace shmtx::bench
