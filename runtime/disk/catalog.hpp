// How objects are laid out in the two spaces of the files: an entry in the table space for each
// index, and each object's bytes at its file address, in the data space.
#pragma once

#include "runtime/memory/layout.hpp"
#include "storage/change.hpp"

namespace shmtx::detail {

struct CatalogEntry {
  std::uint64_t file_address;
  std::uint64_t type;        ///< A `TypeTag`; 0 once the object is destroyed.
  std::uint32_t generation;  ///< Outlives the object, so that its `Ref`s stay invalid.
  std::uint32_t unused;
};
static_assert(sizeof(CatalogEntry) == 24);

constexpr std::uint64_t catalog_address(ObjectIndex index) {
  return std::uint64_t{raw(index)} * sizeof(CatalogEntry);
}

inline void write_catalog_entry(ChangeWriter& changes, ObjectId id, std::uint64_t file_address,
                                TypeTag type) {
  const CatalogEntry entry{file_address, type.bits(), generation_of(id), 0};
  changes.add(Space::table, catalog_address(index_of(id)), bytes_of(entry));
}

// The built-in objects: the buckets of the table of names, and then the system roots. Every region
// has them from its creation, each holding one `ObjectId`. They need no catalog entries, because
// their places are fixed and a space that was never written reads as zeros.
inline constexpr std::uint32_t name_buckets = 1024;
inline constexpr std::uint32_t built_in_objects = name_buckets + 15;
inline constexpr ObjectType link_type = internal_type("link", sizeof(ObjectId));

constexpr ObjectId built_in_object(std::uint32_t number) {
  return object_id(ObjectIndex{number + 1}, 1);
}

constexpr CatalogEntry built_in_entry(std::uint32_t number) {
  return {page_bytes + 16 * std::uint64_t{number}, TypeTag{link_type, link_type.size}.bits(), 1, 0};
}

}  // namespace shmtx::detail
