// Reading the logs back, for recovery and for checkpoints.
//
// Each group begins at the commit where the one before it ends, so whole groups form a chain. A
// group's beginning is also its stamp: proof that all commits up to there were durable. A stamp
// beyond the end of the chain therefore tells damage from a write that a crash cut short.
#pragma once

#include <string>
#include <vector>

#include "log/log_format.hpp"

namespace shmtx::detail {

/// The commits that the logs hold beyond a position of the image, in order.
///
/// | What follows the last whole group in the chain    | Meaning                      |
/// |---------------------------------------------------|------------------------------|
/// | nothing                                           | the end                      |
/// | pieces of a group that begins at or before there  | torn by the crash: `dropped` |
/// | anything stamped later                            | a durable group is damaged   |
/// | bytes that belong to no group                     | a group without its headers  |
class LogReplay {
 public:
  explicit LogReplay(Timestamp image_position) : end_(image_position) {}
  LogReplay(LogReplay&&) = default;

  /// Reads the first `size` bytes of a log.
  void add(const File& file, const LogKey& key, std::uint64_t size);

  /// Builds the chain. Call it once, after every `add`.
  void finish();

  /// Throws `corrupt` if the chain stops short of a later stamp, or of `least`.
  void require_whole(Timestamp least = {}) const;

  /// The commits that `require_whole` would miss end here.
  Timestamp latest_seen() const { return latest_seen_; }

  Timestamp end() const { return end_; }
  const std::vector<Bytes>& lists() const { return lists_; }

  /// Describes the torn group, if there is one.
  const std::string& dropped() const { return dropped_; }

 private:
  struct Located {
    FoundGroup group;
    const File* file;
  };

  void look_for_a_headless_group();

  std::vector<Located> found_;
  std::vector<std::pair<const File*, std::vector<std::uint64_t>>> stray_pages_;
  std::vector<Bytes> lists_;  ///< They point into `found_`.
  Timestamp end_;
  Timestamp latest_stamp_{};
  Timestamp latest_seen_{};
  const File* break_file_ = nullptr;
  std::uint64_t break_offset_ = first_group_offset;
  std::string dropped_;
};

}  // namespace shmtx::detail
