// Finding the version that a snapshot sees, without the latch.
//
// That version cannot be freed, since the snapshot is published. The newer ones in front of it can,
// even while we look at them. So each look is checked against `Header::unlinks`: a version leaves
// its chain, then the counter rises, and only then may its memory be reused.
#pragma once

#include "runtime/memory/memory.hpp"

namespace shmtx::detail {

inline std::atomic<std::uint64_t>& unlink_counter(Header& header, ObjectIndex index) {
  return header.unlinks[raw(index) % header.unlinks.size()];
}

inline bool is_in_table(const Header& header, ObjectIndex index) {
  return index != ObjectIndex::null && raw(index) < header.table_top.get();
}

/// Null if the entry, which must be in the table, had no object at `snapshot`.
Version* version_at(const Memory& memory, ObjectIndex index, Timestamp snapshot);

inline Version* version_at(const Memory& memory, ObjectId id, Timestamp snapshot) {
  Version* version = version_at(memory, index_of(id), snapshot);
  return version != nullptr && version->generation == generation_of(id) ? version : nullptr;
}

/// Null if the object does not exist now. Needs the latch.
inline Version* newest_version(const Memory& memory, ObjectId id) {
  const BlockRef ref = memory.entry(index_of(id)).newest.get();
  if (ref == BlockRef::null) return nullptr;
  Version& version = memory.version(ref);
  return version.type.is_object() && version.generation == generation_of(id) ? &version : nullptr;
}

}  // namespace shmtx::detail
