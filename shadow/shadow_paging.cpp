#include "shadow/shadow_paging.hpp"

namespace shmtx::detail {

Strategy ShadowPaging::commit(const Group& group, Deadline deadline) {
  ImageUpdate update{image_, deadline};
  shadow_group(update, group);
  return Strategy::shadow_paging;
}

void shadow_group(ImageUpdate& update, const Group& group) {
  Root next = update.root();
  next.position = group.end;
  update.copy_on_write(SortedChanges{group.lists}, next);
}

}  // namespace shmtx::detail
