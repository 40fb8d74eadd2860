// The stored objects of a queue.
#pragma once

#include "runtime/memory/type_tag.hpp"

namespace shmtx::detail {

/// Null until the first push, and never written again.
struct QueueHeader {
  ObjectId front;
  ObjectId back;
};

struct QueueEnd {
  ObjectId link;
  std::uint64_t passed;  ///< How many items have gone through this end.
};

struct QueueLink {
  ObjectId value;
  ObjectId next;
};

static_assert(sizeof(QueueHeader) == 16 && sizeof(QueueEnd) == 16 && sizeof(QueueLink) == 16);
inline constexpr ObjectType queue_end_type = internal_type("queue end", sizeof(QueueEnd));
inline constexpr ObjectType queue_link_type = internal_type("queue link", sizeof(QueueLink));

}  // namespace shmtx::detail
