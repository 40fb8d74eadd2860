#include "runtime/commit/write_set.hpp"

#include <limits>

#include "base/fail.hpp"
#include "runtime/commit/commit_queue.hpp"
#include "runtime/commit/validation.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/mvcc/staging.hpp"

namespace shmtx::detail {

namespace {

/// More than this is copied with the latch let go.
constexpr std::size_t most_copied_under_latch = 16 << 10;

}  // namespace

// A file address is read without the latch. It can be wrong only if the object has been destroyed,
// and then validation fails.
void WriteSet::encode(const Memory& memory, std::span<const Access> accesses) {
  accesses_ = accesses;
  copied_bytes_ = 0;
  for (const Access& access : accesses_) {
    // A creation that came to nothing has used up its generation too, and its `Ref` may be stored.
    const bool unused =
        access.original == nullptr && access.origin != nullptr && access.effect != Effect::written;
    if (unused || access.effect == Effect::destroyed) {
      write_catalog_entry(changes_, access.id, 0, TypeTag{0});
    }
    if (access.effect != Effect::written) continue;
    Version& origin = origin_of(access);
    const std::uint64_t file_address = memory.entry(index_of(access.id)).file_address.get();
    const Bytes bytes{access.copy, access.size};
    if (access.original == nullptr || access.type != origin.type.bits()) {
      write_catalog_entry(changes_, access.id, file_address, TypeTag{access.type});
    }
    if (access.original == nullptr) {
      changes_.add(Space::data, file_address, bytes);
      origin.type = TypeTag{access.type};
      origin.timestamp.plain_store(Version::staged_creation);
    } else {
      changes_.add_difference(Space::data, file_address, {access.original, access.size}, bytes);
      copied_bytes_ += access.size;
    }
  }
  if (changes_.bytes().size() > std::numeric_limits<std::uint32_t>::max()) {
    fail(Errc::limit_exceeded, "a transaction in {} has over 4 GiB of changes to log; split it",
         quote_path(memory.region()));
  }
}

Bytes WriteSet::stage(Latch& latch, GrowingAllocator& allocator, Slot& slot) const {
  const Bytes changes = changes_.bytes();
  const bool bulky = copied_bytes_ + changes.size() > most_copied_under_latch;
  for (const Access& access : accesses_) {
    if (!is_update(access)) continue;
    const bool written = access.effect == Effect::written;
    Version& version =
        stage_update(latch, allocator, slot, access.id, TypeTag{written ? access.type : 0});
    if (written && !bulky) std::memcpy(version.bytes(), access.copy, access.size);
  }
  if (!bulky) {
    make_queue_room(latch, allocator, slot, changes.size());
    return changes;
  }

  BlockRef staged = slot.staged.get();
  const bool own_chunk = changes.size() > shared_chunk_bytes;
  Chunk* chunk = own_chunk ? &stage_chunk(latch, allocator, slot, changes.size()) : nullptr;
  latch.unlocked([&] {
    // The staged list starts with the updates, last first.
    for (auto access = accesses_.rbegin(); access != accesses_.rend(); ++access) {
      if (!is_update(*access)) continue;
      Version& version = latch.memory().version(staged);
      if (version.type.is_object()) std::memcpy(version.bytes(), access->copy, access->size);
      staged = version.next.get();
    }
    if (!own_chunk) return;
    std::memcpy(chunk->bytes(), changes.data(), changes.size());
    chunk->used_bytes.plain_store(static_cast<std::uint32_t>(changes.size()));
  });
  if (own_chunk) return {};
  make_queue_room(latch, allocator, slot, changes.size());
  return changes;
}

}  // namespace shmtx::detail
