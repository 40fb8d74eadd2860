// The coordinator's log: one file, which starts with a snapshot of the decision state and is
// replaced whole when it fills up. docs/global-transactions.md has the format and the crash
// argument.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "coordinator/protocol/decision_state.hpp"
#include "storage/file.hpp"

namespace shmtx::detail::two_phase {

inline constexpr const char* decision_log_name = "decisions";

struct RecoveredDecisions {
  DecisionState decisions;
  std::optional<std::uint64_t> dropped_tail_offset;
};

/// Throws `corrupt` or `incompatible`. `path` is for the messages.
RecoveredDecisions parse_decision_log(std::string_view contents, const std::filesystem::path& path);

/// Changes nothing. Empty if the directory has no log.
std::optional<RecoveredDecisions> read_decision_log(Directory& directory);

/// For one process at a time. After any failure but `no_space` from `replace`, drop it.
class DecisionLog {
 public:
  static constexpr std::uint64_t default_room_bytes = 4 << 20;

  /// Durably replaces any log in the directory, so that what was read from it can be relied on.
  DecisionLog(Directory& directory, const DecisionState& decisions,
              std::uint64_t room_bytes = default_room_bytes);

  /// Appends the records as one group. `decisions`, which includes them, is written instead if they
  /// do not fit.
  void append(std::span<const DecisionRecord> records, WriteMode mode,
              const DecisionState& decisions);

  /// Makes all records durable, and then appends a group which says that they are. Damage to them
  /// is thus reported as `corrupt`, instead of being dropped as a torn end.
  void seal(const DecisionState& decisions);

  /// True while there is still room for the transactions under way.
  bool is_nearly_full() const { return size_ - end_ < room_bytes_ / 4; }
  void replace(const DecisionState& decisions);

  const IoCounters& counters() const { return counters_; }

 private:
  Directory& directory_;
  std::uint64_t room_bytes_;
  IoCounters counters_{};
  std::unique_ptr<File> file_;
  std::uint64_t salt_ = 0;

  // Offsets in the file. A durable group vouches for all before `stamped_`. All before `durable_`
  // is forced. The last group with records ends at `records_end_`, and the next group goes at
  // `end_`.
  //
  // stamped_ <= durable_ <= end_ <= size_, and records_end_ <= end_.
  std::uint64_t stamped_ = 0;
  std::uint64_t durable_ = 0;
  std::uint64_t records_end_ = 0;
  std::uint64_t end_ = 0;
  std::uint64_t size_ = 0;
};

}  // namespace shmtx::detail::two_phase
