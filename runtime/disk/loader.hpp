#pragma once

#include <vector>

#include "runtime/memory/growing_allocator.hpp"
#include "shadow/image_reader.hpp"

namespace shmtx::detail {

/// Fills new memory from the image, verifying every page. Returns the objects of type `sought`.
std::vector<ObjectId> load_objects(const Memory& memory, GrowingAllocator& allocator,
                                   const ImageReader& image, Timestamp position,
                                   const ObjectType& sought);

}  // namespace shmtx::detail
