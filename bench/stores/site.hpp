// One store's files, loaded once and kept from turn to turn, and the running of workers on them.
#pragma once

#include <array>

#include "stores/store.hpp"

namespace shmtx::bench {

struct Product {
  enum class Kind {
    library,
    memory,   ///< A process keeps it open between turns, or each would start with an empty log.
    threads,  ///< It allows one process, so the workers are threads.
    server,
  };

  const char* name;
  std::shared_ptr<Store> (*open)(const StoreOptions&);
  Kind kind = Kind::library;
};

inline constexpr std::array products{Product{"shmtx", open_shmtx_store, Product::Kind::memory},
                                     Product{"LMDB", open_lmdb_store},
                                     Product{"Berkeley DB", open_berkeley_db_store},
                                     Product{"SQLite", open_sqlite_store},
                                     Product{"RocksDB", open_rocksdb_store, Product::Kind::threads},
                                     Product{"Redis", open_redis_store, Product::Kind::server}};

class Site {
 public:
  using Add = std::function<void(std::string_view key, std::string_view value)>;

  /// `populate` gives the first entries.
  Site(const Product& product, const Plan& plan, bool large_values,
       const std::function<void(const Add&)>& populate);

  /// `run_load`, with a connection for each worker. `verify` has the store once they have all
  /// ended.
  ///
  /// With `read_first`, each worker reads every entry before it starts, so that neither the page
  /// faults of a new process nor a cold cache is what is measured.
  Figures run(Load load, bool sync, bool read_first,
              const std::function<Operation(Store&)>& prepare,
              const std::function<void(Store&)>& verify) const;

 private:
  std::shared_ptr<Store> open(bool sync) const;

  const Product& product_;
  bool large_values_;
  std::size_t cache_bytes_;
  test::Scratch scratch_;
  std::optional<test::Process> keeper_;
};

/// In order, a few at a time. Nobody may be writing.
void for_each_entry(Store& store, const Site::Add& visit);

}  // namespace shmtx::bench
