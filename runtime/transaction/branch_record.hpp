// What a prepared branch leaves in the region. The record is ordinary objects, so every strategy
// keeps it and no checkpoint can drop it. Objects that the branch creates are committed beside it,
// pending.
#pragma once

#include <string>
#include <tuple>
#include <vector>

#include "runtime/transaction/object_accessor.hpp"

namespace shmtx::detail {

class Engine;

inline constexpr ObjectType branch_type = internal_type("branch");

struct BranchRecord {
  /// The values are stored.
  enum class Use : std::uint32_t { read = 0, write = 1, create = 2, destroy = 3, last = destroy };

  struct Patch {
    std::uint32_t offset;
    Bytes bytes;
    static auto fields(auto& self) { return std::tie(self.offset, self.bytes); }
  };

  struct Item {
    ObjectId id;
    Use use;
    std::vector<Patch> patches;
    static auto fields(auto& self) { return std::tie(self.id, self.use, self.patches); }
  };

  std::string global_id;
  std::string recovery_info;
  std::int64_t prepared_at_ns = 0;  ///< Since the Unix epoch.
  std::vector<Item> items;

  std::string encode() const;

  /// Borrows from `encoded`. Unset if that is malformed.
  static std::optional<BranchRecord> decode(Bytes encoded);
};

/// Creates a record's objects, and returns the first.
ObjectId store_branch_record(ObjectAccessor& accessor, const BranchRecord& record);

/// A record that has been read back.
class StoredBranch {
 public:
  /// Throws `corrupt` if it is malformed.
  StoredBranch(ObjectAccessor& accessor, ObjectId first);
  StoredBranch(const StoredBranch&) = delete;
  StoredBranch& operator=(const StoredBranch&) = delete;

  const BranchRecord* operator->() const { return &record_; }
  void destroy(ObjectAccessor& accessor) const;

 private:
  std::vector<ObjectId> parts_;
  std::vector<std::byte> encoded_;
  BranchRecord record_;
};

/// What slots know a global transaction by. Never 0.
std::uint64_t global_hash(std::string_view global_id);

/// After loading, gives a prepared branch its slot and its locks again.
void restore_branch(Engine& engine, ObjectId record);

}  // namespace shmtx::detail
