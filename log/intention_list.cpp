#include "log/intention_list.hpp"

#include "shadow/shadow_paging.hpp"

namespace shmtx::detail {

void IntentionList::finish_list(File& image) const {
  const PageList::Found found = PageList::read(*file_, read_newest_root(image).root);
  if (!found.list) fail_corrupt(file_->path(), 0, "a list that was forced is not whole");
  found.list->apply(image);
}

ImageUpdate IntentionList::hold_image(Deadline deadline) {
  return {image_, deadline, [this](File& image) { finish_list(image); }};
}

void IntentionList::heal(const LeafSource& source, Timestamp position, Deadline deadline) {
  const Fence fence{file_, deadline};
  ImageUpdate update{image_, deadline, [this](File& image) {
                       try {
                         finish_list(image);
                       } catch (const DamageError&) {
                         // The pages that it left half written are rebuilt with the rest.
                       }
                     }};
  update.rebuild(source, position);
  file_->allocate(page_bytes);
  PageList::discard(*file_, update.root().identity);
  file_->force();
}

Strategy IntentionList::commit(const Group& group, Deadline deadline) {
  constexpr std::uint64_t kept_file_bytes = 16 << 20;
  const Fence fence{file_, deadline};
  {
    ImageUpdate update = hold_image(deadline);
    PageList list;
    const Root planned = update.plan_in_place(SortedChanges{group.lists}, group.end,
                                              std::bind_front(&PageList::add, &list));
    list.decide(planned);
    if (make_room(list.bytes().size())) {
      file_->write(0, list.bytes(), WriteMode::forced);
      update.apply_in_place(planned, [&](File& image) { list.apply(image); });
      PageList::discard(*file_, planned.identity);
      if (file_->size() > kept_file_bytes) file_->truncate(kept_file_bytes);
      return Strategy::intention_list;
    }
  }
  // Holding the image anew undoes the plan.
  ImageUpdate update = hold_image(deadline);
  shadow_group(update, group);
  return Strategy::shadow_paging;
}

bool IntentionList::make_room(std::uint64_t size) {
  const std::uint64_t old_size = file_->size();
  try {
    file_->allocate(size);
    return true;
  } catch (const Error& error) {
    if (error.code() != Errc::no_space) throw;
    file_->truncate(old_size);
    return false;
  }
}

void IntentionList::seal(Deadline deadline) { hold_image(deadline).seal(); }

void IntentionList::drain(Deadline deadline) { hold_image(deadline); }

}  // namespace shmtx::detail
