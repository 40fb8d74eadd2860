// The stored parts of a `Queue`.
//
// A queue is a list of links that always ends in an empty one. A push fills that link and adds a
// new one; a pop destroys the first. With an item in between they touch no object in common.
#pragma once

#include <cstdint>

#include "runtime/memory/type_tag.hpp"

namespace shmtx::detail {

/// Null until the first push, and never written again.
struct QueueHeader {
  ObjectId front;
  ObjectId back;
};

/// The two ends of a queue are equal exactly when it is empty.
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
