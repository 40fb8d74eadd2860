// Objects in shared memory: the object table, the versions, and the garbage among them.
#pragma once

#include <algorithm>

#include "runtime/memory/cell.hpp"
#include "runtime/memory/ids.hpp"
#include "runtime/memory/type_tag.hpp"
#include "storage/change.hpp"

namespace shmtx::detail {

/// One state of an object, followed by its bytes. Only `older` and `next` change once it is
/// installed.
struct Version {
  Cell<Timestamp> timestamp;  ///< Of its commit; one of the marks below before that.
  Cell<BlockRef> older;
  std::uint32_t generation;
  Cell<BlockRef> next;  ///< In a slot's staged list at first, in a list of garbage at last.
  ObjectIndex index;
  TypeTag type;  ///< No object, for the version that marks a destruction.

  /// Marks for a staged version's `timestamp`, all later than any snapshot. A new object starts as
  /// an `unused_creation`, and becomes a `staged_creation` at the commit if the transaction still
  /// has it. One that stays unused is freed and never installed.
  static constexpr Timestamp staged_update{~std::uint64_t{0}};
  static constexpr Timestamp staged_creation{~std::uint64_t{0} - 1};
  static constexpr Timestamp unused_creation{~std::uint64_t{0} - 2};

  std::byte* bytes() { return bytes(type); }
  std::byte* bytes(TypeTag of_type) {
    const std::uintptr_t mask = of_type.alignment() - 1;
    return reinterpret_cast<std::byte*>((reinterpret_cast<std::uintptr_t>(this + 1) + mask) &
                                        ~mask);
  }

  static std::size_t block_bytes(TypeTag type) {
    return std::max(sizeof(Version), type.alignment()) + type.stored_size();
  }
};
static_assert(sizeof(Version) == block_alignment);

/// One index of the object table.
struct Entry {
  Cell<BlockRef> newest;
  Cell<BlockRef> locks;  ///< The queue of `LockRecord`s, oldest first.

  /// The object's address in the data space of the files. While the entry is free: an `ObjectId` of
  /// the next free index and this entry's last generation.
  Cell<std::uint64_t> file_address;
};
static_assert(sizeof(Entry) == 16);

/// Sets up the header of a block that nothing leads to yet.
inline void fill_version(Version& version, ObjectId id, TypeTag type, Timestamp timestamp,
                         BlockRef next) {
  version.timestamp.plain_store(timestamp);
  version.older.plain_store(BlockRef::null);
  version.generation = generation_of(id);
  version.next.plain_store(next);
  version.index = index_of(id);
  version.type = type;
}

/// How large the object table is. Every reader looks at this, and it seldom changes.
struct TableExtent {
  Cell<std::uint32_t> top;  ///< Entries from here on have never been used.
  // How far the table and the data space may grow before the memory and the image must.
  Cell<std::uint32_t> limit;
  Cell<std::uint32_t> data_limit_units;
};

/// What changes in the object table with every creation and destruction.
struct TableUse {
  Cell<ObjectIndex> first_free;
  Cell<std::uint32_t> count;               ///< Of live objects, the built-in ones aside.
  Cell<std::uint32_t> highest_generation;  ///< Of any entry, live or not.
};

/// Versions that a later one has replaced, and that no collection has looked at yet.
struct GarbageList {
  Cell<std::uint64_t> weight;  ///< Grows with their number and size. Only a hint.
  Cell<BlockRef> first;
};

/// A list of old versions that one snapshot keeps alive. They are set aside here, "parked", so that
/// collections need not look at them again until that snapshot has ended.
struct Parking {
  Cell<BlockRef> first;
  Cell<BlockRef> last;
  Cell<Timestamp> snapshot;
};

}  // namespace shmtx::detail
