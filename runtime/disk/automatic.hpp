#pragma once

#include "log/wal.hpp"

namespace shmtx::detail {

/// The default strategy, which chooses between the WAL and shadow paging for each group. The log
/// costs one force, but its bytes are written twice; shadow paging costs two forces, and writes
/// whole pages once. So a large group that fills the pages it touches is shadowed, and every other
/// is logged.
class Automatic final : public CommitStrategy {
 public:
  Automatic(Wal& wal, const std::uint64_t& bulk_bytes) : wal_(wal), bulk_bytes_(bulk_bytes) {}

  Strategy commit(const Group& group, Deadline deadline) override;
  void seal(Deadline deadline) override { wal_.seal(deadline); }
  void drain(Deadline deadline) override { wal_.drain(deadline); }
  bool wants_checkpoint() const override { return wal_.wants_checkpoint(); }
  void checkpoint(Deadline deadline) override { wal_.checkpoint(deadline); }

 private:
  bool is_bulk(const Group& group) const;

  Wal& wal_;
  const std::uint64_t& bulk_bytes_;
};

}  // namespace shmtx::detail
