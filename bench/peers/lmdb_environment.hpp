// One process's use of LMDB: a read transaction and its cursor that are renewed rather than made,
// and without sync a writable map.
#pragma once

#include <lmdb.h>

#include <filesystem>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string_view>

namespace shmtx::bench {

class LmdbEnvironment {
 public:
  LmdbEnvironment(const std::filesystem::path& directory, bool sync) {
    check(mdb_env_create(&environment_));
    check(mdb_env_set_mapsize(environment_, std::size_t{8} << 30));
    check(
        mdb_env_open(environment_, directory.c_str(), sync ? 0 : MDB_NOSYNC | MDB_WRITEMAP, 0600));
    write([&](MDB_txn* tx) { check(mdb_dbi_open(tx, nullptr, 0, &table_)); });
    check(mdb_txn_begin(environment_, nullptr, MDB_RDONLY, &reader_));
    check(mdb_cursor_open(reader_, table_, &cursor_));
    mdb_txn_reset(reader_);
  }
  LmdbEnvironment(const LmdbEnvironment&) = delete;
  LmdbEnvironment& operator=(const LmdbEnvironment&) = delete;

  ~LmdbEnvironment() {
    mdb_cursor_close(cursor_);
    mdb_txn_abort(reader_);
    mdb_env_close(environment_);
  }

  template <class Body>
  void write(Body body) const {
    write_if([&](MDB_txn* tx) {
      body(tx);
      return true;
    });
  }

  /// Rolls back if the body returns false.
  template <class Body>
  void write_if(Body body) const {
    MDB_txn* begun = nullptr;
    check(mdb_txn_begin(environment_, nullptr, 0, &begun));
    std::unique_ptr<MDB_txn, void (*)(MDB_txn*)> tx{begun, mdb_txn_abort};
    if (body(begun)) check(mdb_txn_commit(tx.release()));
  }

  template <class Body>
  void read(Body body) const {
    check(mdb_txn_renew(reader_));
    body(reader_);
    mdb_txn_reset(reader_);
  }

  std::optional<std::string_view> get(MDB_txn* tx, std::string_view key) const {
    MDB_val wanted = value_of(key);
    MDB_val value{};
    if (!found(mdb_get(tx, table_, &wanted, &value))) return std::nullopt;
    return view_of(value);
  }

  void put(MDB_txn* tx, std::string_view key, std::string_view value) const {
    MDB_val stored_key = value_of(key);
    MDB_val stored_value = value_of(value);
    check(mdb_put(tx, table_, &stored_key, &stored_value, 0));
  }

  void erase(MDB_txn* tx, std::string_view key) const {
    MDB_val wanted = value_of(key);
    check(mdb_del(tx, table_, &wanted, nullptr));
  }

  /// Goes on while `visit(key, value)` returns true.
  template <class Visit>
  void scan(MDB_txn* tx, std::string_view from, Visit visit) const {
    MDB_cursor* cursor = cursor_;
    check(tx == reader_ ? mdb_cursor_renew(tx, cursor) : mdb_cursor_open(tx, table_, &cursor));
    MDB_val key = value_of(from);
    MDB_val value{};
    MDB_cursor_op step = MDB_SET_RANGE;
    while (found(mdb_cursor_get(cursor, &key, &value, step)) && visit(view_of(key), view_of(value)))
      step = MDB_NEXT;
    if (tx != reader_) mdb_cursor_close(cursor);
  }

 private:
  static void check(int status) {
    if (status != 0) throw std::runtime_error(mdb_strerror(status));
  }

  static bool found(int status) {
    if (status != MDB_NOTFOUND) check(status);
    return status == 0;
  }

  static MDB_val value_of(std::string_view bytes) {
    return {bytes.size(), const_cast<char*>(bytes.data())};
  }

  static std::string_view view_of(MDB_val value) {
    return {static_cast<const char*>(value.mv_data), value.mv_size};
  }

  MDB_env* environment_ = nullptr;
  MDB_dbi table_ = 0;
  MDB_txn* reader_ = nullptr;
  MDB_cursor* cursor_ = nullptr;
};

}  // namespace shmtx::bench
