#pragma once

#include "log/list_format.hpp"
#include "shadow/page_image.hpp"
#include "storage/strategy.hpp"

namespace shmtx::detail {

/// The intention-list strategy, which updates the image in place. For each group it forces a list
/// of the new pages to a file of its own, writes them over the originals, forces the image, and
/// discards the list. The list holds whole pages, so replaying it mends a torn original.
class IntentionList final : public CommitStrategy {
 public:
  IntentionList(SharedFile& file, PageImage& image) : file_(file), image_(image) {}

  /// On a disk too full for the list, the group is shadowed instead: the image has room reserved.
  Strategy commit(const Group& group, Deadline deadline) override;
  void seal(Deadline deadline) override;
  void drain(Deadline deadline) override;

  /// Holds the image, after finishing the list of a flusher that died while applying it.
  ImageUpdate hold_image(Deadline deadline);

  /// Has the image rebuilt, whatever is left of a list, and then writes the list's file anew.
  void heal(const LeafSource& source, Timestamp position, Deadline deadline);

 private:
  void finish_list(File& image) const;
  bool make_room(std::uint64_t size);

  SharedFile& file_;
  PageImage& image_;
};

}  // namespace shmtx::detail
