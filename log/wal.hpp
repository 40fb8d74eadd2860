// The write-ahead log: two files that take turns. Groups are appended to the active one while a
// checkpoint folds the other into the image.
//
// Invariants:
//  - A log's groups are written over only once both roots of the image are past them.
//  - A page that holds a confirmed group is never written again before that.
//  - Only the flusher stores to the positions in `LogState`, after the write that a store describes
//    is durable. A successor therefore starts where the last confirmed group ends, and writes the
//    rest again.
#pragma once

#include <array>
#include <atomic>

#include "log/log_replay.hpp"
#include "shadow/page_image.hpp"

namespace shmtx::detail {

/// Lives in shared memory. Atomics are sequentially consistent.
struct LogState {
  struct PerFile {
    // first_group_offset <= end_offset <= size
    std::atomic<std::uint64_t> size;
    std::atomic<std::uint64_t> end_offset;
    std::atomic<Timestamp> end;          ///< Of its last group.
    std::atomic<std::uint64_t> rewinds;  ///< Raised before its groups are given up.
  };

  std::uint64_t identity;
  std::uint64_t epoch;
  std::uint64_t least_limit_bytes;
  std::atomic<std::uint64_t> checkpoints;
  std::atomic<std::uint32_t> active;
  std::array<PerFile, log_count> files;
};

class Wal final : public CommitStrategy {
 public:
  Wal(std::array<SharedFile*, log_count> files, LogState& state, PageImage& image)
      : files_(files), state_(state), image_(image) {}

  /// Writes a new, empty log file, without forcing it.
  static void format(File& file, const LogKey& key, std::uint64_t size);

  /// On a disk too full for the log to grow, the group goes to the image, where room is reserved.
  Strategy commit(const Group& group, Deadline deadline) override;
  void seal(Deadline deadline) override;
  void drain(Deadline deadline) override;
  bool wants_checkpoint() const override;
  void checkpoint(Deadline deadline) override;

  /// Commits by shadow paging instead, together with all that the logs hold.
  void bypass(const Group& group, Deadline deadline);

  /// Reads what the logs hold beyond the image. Only for the flusher, with the image held.
  LogReplay read_unfolded(Timestamp image_position) const;

  /// Gives both files their size and their header again.
  void heal_headers(Deadline deadline);

  /// After `drain`. Overwrites all else with zeros, so that recovery does not take damage that was
  /// left there for the remains of a group.
  void blank(Deadline deadline);

  LogKey key(std::uint32_t file) const { return {state_.identity, state_.epoch, file}; }

 private:
  std::uint64_t limit_bytes() const;
  Timestamp end() const;

  bool append(const Group& group, Deadline deadline);
  std::uint32_t choose_file(std::uint64_t group_bytes, Deadline deadline);
  bool grow(std::uint32_t file, std::uint64_t needed, std::uint64_t group_bytes);
  void rewind(std::uint32_t file, std::uint64_t group_bytes, Deadline deadline);

  std::array<SharedFile*, log_count> files_;
  LogState& state_;
  PageImage& image_;
  PageBuffer buffer_;
};

}  // namespace shmtx::detail
