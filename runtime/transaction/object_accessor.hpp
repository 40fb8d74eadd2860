#pragma once

#include <string>

#include "base/deadline.hpp"
#include "nested/workspace.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {

class Session;

/// An object's bytes, with the name trailer if it has one.
template <class Byte>
struct Object {
  Byte* bytes;  ///< Null if there is no such object.
  TypeTag type;
};

/// One line of execution's way to objects: a snapshot's, a top-level transaction's or a parallel
/// child's. Children that run one inside another are levels of the same accessor.
class ObjectAccessor {
 public:
  ObjectAccessor() = default;

  /// Only reads, and keeps no record of it.
  ObjectAccessor(const Memory& memory, Timestamp snapshot)
      : memory_(&memory), snapshot_(snapshot) {}

  ObjectAccessor(Session& session, Workspace& workspace, Deadline until);

  const Memory& memory() const { return *memory_; }
  Timestamp snapshot() const { return snapshot_; }
  Session& session() const { return *session_; }
  Workspace& workspace() const { return *workspace_; }
  bool is_transaction() const { return session_ != nullptr; }

  /// The committed state that this accessor started from.
  ObjectAccessor peek() const { return {*memory_, snapshot_}; }

  /// Throws if the accessor cannot go on: it retried, its transaction has failed, or it is
  /// inherited.
  void check_running() const;

  Object<const std::byte> try_read(ObjectId id) {
    if (workspace_ != nullptr) return try_read_tracked(id);
    if (!is_in_table(memory_->header(), index_of(id))) return {};
    Version* version = version_at(*memory_, id, snapshot_);
    if (version == nullptr || version->type.is_pending()) return {};
    return {version->bytes(), version->type};
  }

  // These throw `invalid_ref` or `type_mismatch`. A `type` of no size matches any size.
  Object<const std::byte> read(ObjectId id, const ObjectType& type) {
    const Object<const std::byte> object = try_read(id);
    if (object.bytes == nullptr) fail_ref(id);
    check_type(id, object.type, type);
    return object;
  }
  Object<std::byte> write(ObjectId id, const ObjectType& type);
  void destroy(ObjectId id, const ObjectType& type);

  struct Created {
    ObjectId id;
    std::byte* bytes;  ///< Zeroed.
  };
  Created create(const ObjectType& type, std::size_t size, bool named = false);

  /// For the runtime's own structs.
  template <class T>
  const T& read_as(ObjectId id, const ObjectType& type) {
    return *reinterpret_cast<const T*>(read(id, type).bytes);
  }
  template <class T>
  T& write_as(ObjectId id, const ObjectType& type) {
    return *reinterpret_cast<T*>(write(id, type).bytes);
  }

  /// Locks the object for writing if the transaction locks. For no such object, the first gives
  /// null and the second throws `invalid_ref`.
  Access* try_open_for_writing(ObjectId id);
  Access& open_for_writing(ObjectId id);

  /// Runs `work`, which changes several objects, so that an error leaves them all as they were.
  template <class Work>
  void all_or_nothing(Work work) {
    workspace_->begin_level();
    try {
      work();
    } catch (...) {
      workspace_->roll_back_level();
      throw;
    }
    workspace_->commit_level();
  }

  [[noreturn]] void fail_ref(ObjectId id) const;

  Deadline deadline;
  std::uint32_t level = 0;         ///< Only the handle of this level may be used.
  std::uint32_t alternatives = 0;  ///< Enclosing `or_else` and `parallel` calls that see a retry.
  bool retrying = false;
  bool is_parallel_child = false;

 private:
  Access* open(ObjectId id, bool for_writing);
  Object<const std::byte> try_read_tracked(ObjectId id);

  void check_type(ObjectId id, TypeTag found, const ObjectType& asked) {
    if (!found.matches(asked)) fail_type_of(id, asked);
  }
  [[noreturn]] void fail_type_of(ObjectId id, const ObjectType& asked);

  const Memory* memory_ = nullptr;
  Timestamp snapshot_{};
  Session* session_ = nullptr;
  Workspace* workspace_ = nullptr;
};

}  // namespace shmtx::detail
