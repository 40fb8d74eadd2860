#pragma once

#include "shadow/page_image.hpp"
#include "storage/strategy.hpp"

namespace shmtx::detail {

/// Each group is one copy-on-write update of the image. There is no log and nothing to replay.
class ShadowPaging final : public CommitStrategy {
 public:
  explicit ShadowPaging(PageImage& image) : image_(image) {}

  Strategy commit(const Group& group, Deadline deadline) override;
  void seal(Deadline deadline) override { image_.seal(deadline); }
  void drain(Deadline /*deadline*/) override {}

 private:
  PageImage& image_;
};

/// One group by shadow paging, for a caller that holds the image.
void shadow_group(ImageUpdate& update, const Group& group);

}  // namespace shmtx::detail
