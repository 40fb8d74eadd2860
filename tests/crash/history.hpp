// Decides whether a recorded history is strictly serializable, knowing nothing of the runtime.
//
// Objects are registers that hold the number of the run that last wrote them, 0 at first, and a run
// reads each one that it writes. So the order of each register's versions can be read off the
// history, and the question becomes whether a graph has a cycle.
#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>

namespace shmtx::crash {

/// One run of one body. Its number is its place in the history, plus one.
struct RecordedRun {
  static constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max();

  struct Use {
    std::uint32_t key;
    std::uint32_t saw;
    bool wrote;
  };

  std::int64_t began = 0;

  /// When its caller was told that it had committed. Without that it may have or not, but what it
  /// read must be consistent either way.
  std::int64_t acknowledged = never;

  std::size_t use_count = 0;
  std::array<Use, 4> uses{};
};

/// `last_writers` is what the registers hold at the end. Returns what is wrong, if anything is.
std::optional<std::string> find_anomaly(std::span<const RecordedRun> history,
                                        std::span<const std::uint32_t> last_writers);

}  // namespace shmtx::crash
