#pragma once

#include <span>

#include "nested/access_set.hpp"
#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

/// The version that a transaction read, or the first one of an object that it creates.
inline Version& origin_of(const Access& access) { return *static_cast<Version*>(access.origin); }

/// Turns what a transaction has written into the two things that its commit needs: new versions
/// for the memory, and a list of changed bytes for the files.
class WriteSet {
 public:
  /// Compares each copy with its original. Needs no latch. The accesses must outlive `stage`.
  void encode(const Memory& memory, std::span<const Access> accesses);

  /// Hangs the new versions on the slot, and makes room in the commit queue. Lets go of the latch
  /// for large copies. Returns the changes that are not in a chunk of the slot's yet.
  Bytes stage(Latch& latch, GrowingAllocator& allocator, Slot& slot) const;

  void clear() { changes_.clear(); }

 private:
  std::span<const Access> accesses_;
  ChangeWriter changes_;
  std::size_t copied_bytes_ = 0;  ///< How much the new versions need copied into them.
};

}  // namespace shmtx::detail
