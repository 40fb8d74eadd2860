// The same bank on each store: 100,000 accounts of 64 bytes, chosen uniformly.
#pragma once

#include <array>
#include <filesystem>
#include <memory>

#include "load.hpp"

namespace shmtx::bench {

struct Account {
  std::int64_t balance = 100;
  std::array<char, 56> details{};
};
static_assert(sizeof(Account) == 64);

/// One worker's connection.
class Bank {
 public:
  virtual ~Bank() = default;

  /// Once, on a new store.
  virtual void load(std::size_t accounts) = 0;

  /// Each is one serializable transaction. The two accounts of a transfer differ.
  virtual void transfer(std::size_t from, std::size_t to) = 0;
  virtual std::int64_t sum(std::size_t first, std::size_t second) = 0;

  /// Only for stores that have such a call.
  virtual void flush() { require(false, "this store can flush"); }
};

/// With `sync`, a commit that returns survives power loss. Without, each store has its quickest
/// setting.
struct BankOptions {
  const test::Scratch& scratch;
  bool sync;
};

using OpenBank = std::shared_ptr<Bank> (*)(const BankOptions&);

std::shared_ptr<Bank> open_shmtx_by_ref(const BankOptions& options);
std::shared_ptr<Bank> open_shmtx_by_key(const BankOptions& options);
std::shared_ptr<Bank> open_lmdb(const BankOptions& options);
std::shared_ptr<Bank> open_berkeley_db(const BankOptions& options);
std::shared_ptr<Bank> open_sqlite(const BankOptions& options);

/// Needs `start_redis` on the same scratch directories.
std::shared_ptr<Bank> open_redis(const BankOptions& options);

/// Safe to share between threads, since RocksDB allows one process.
std::shared_ptr<Bank> open_rocksdb(const BankOptions& options);

/// So that keys which are compared as bytes sort as the numbers do.
inline std::uint64_t big_endian(std::size_t key) { return __builtin_bswap64(key); }

}  // namespace shmtx::bench
