#pragma once

#include <shmtx/detail/function_ref.hpp>

#include "runtime/memory/allocator.hpp"

namespace shmtx::detail {

/// What growing needs from the layers above.
class GrowthSupport {
 public:
  /// Makes the image large enough for this many entries and units of data, or throws `no_space`.
  virtual void reserve_files(std::uint32_t entries, std::uint32_t data_units) = 0;
  virtual bool files_have_room(std::uint32_t entries, std::uint32_t data_units) = 0;
  /// For when the heap cannot grow: frees what can be had back. Lets go of the latch for a while.
  virtual void reclaim_heap(Latch& latch) = 0;

 protected:
  ~GrowthSupport() = default;
};

/// Takes room in the heap, the object table and the files, and grows them when they have none.
///
/// Growing drops the caller's unfinished step and lets go of the latch for a while. So call these
/// at the start of a step, and before checking anything that must still hold at its end. Each
/// throws `no_space` having changed nothing.
class GrowingAllocator {
 public:
  GrowingAllocator(const Memory& memory, GrowthSupport& support)
      : memory_(memory), support_(support) {}

  /// Part of the caller's step.
  BlockRef allocate(Latch& latch, std::size_t size);

  struct NewObject {
    ObjectId id;
    BlockRef block;
  };

  /// Takes an entry, a file address and a block for the first version. Part of the caller's step.
  /// It leaves some of the heap alone, so that a full region can still overwrite and destroy.
  NewObject allocate_object(Latch& latch, TypeTag type);

  /// For loading. Backs the table and the data space up to these limits, with the latch not held.
  void reserve(std::uint32_t table_limit, std::uint32_t data_limit_units);

 private:
  std::uint32_t heap_limit() const;
  void grow_heap(Latch& latch, std::uint32_t units, int& reclaims);
  void grow_objects(Latch& latch, std::uint32_t entries, std::uint32_t data_units);
  ObjectId take_entry(Latch& latch);

  const Memory& memory_;
  GrowthSupport& support_;
};

/// These two are part of the caller's step.
inline void free_block(Latch& latch, BlockRef block) {
  Allocator::heap(latch.memory()).free(latch, std::uint64_t{raw(block)} * block_alignment);
}

inline void free_entry(Latch& latch, ObjectIndex index, std::uint32_t generation) {
  Header& header = latch.header();
  latch.journalled_store(latch.memory().entry(index).file_address,
                         raw(object_id(header.objects.first_free.get(), generation)));
  latch.journalled_store(header.objects.first_free, index);
}

}  // namespace shmtx::detail
