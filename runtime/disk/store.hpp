// The runtime's way to the disk. `Store` joins the image, the logs and the strategies, and has the
// operations that span them: recovery (in recovery.cpp), closing, healing and verification.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "log/intention_list.hpp"
#include "runtime/disk/automatic.hpp"
#include "runtime/disk/region_files.hpp"
#include "runtime/memory/store_state.hpp"
#include "shadow/shadow_paging.hpp"

namespace shmtx::detail {

/// Sizes that users do not set. Tests shrink them, to reach every path with little data.
struct Tuning {
  std::uint64_t first_log_bytes = 64 << 10;
  std::uint64_t log_limit_bytes = 32 << 20;  ///< For each log, unless the image is large.
  std::uint64_t bulk_bytes = 512 << 10;
};

/// Called now and then during long work, with the fraction that is done.
using Progress = FunctionRef<void(double)>;

/// Parts of a report of what recovery or salvage has lost.
inline constexpr std::string_view hidden_commits =
    "any later commits that a damaged log no longer shows";
inline void add_loss(std::string& report, std::string_view loss) {
  if (report.find(loss) != std::string::npos) return;
  report += report.empty() ? "" : ", and ";
  report += loss;
}

struct RecoveryOptions {
  std::optional<Strategy> strategy{};
  std::optional<DeadlockPolicy> deadlock_policy{};
  Tuning tuning{};
  Deadline deadline{};

  /// Stop at damage in the logs and keep what came before it, instead of throwing `corrupt`.
  bool salvage = false;
};

/// A region's files as one process has them open, and the choice of commit strategy.
class Store {
 public:
  /// No write starts once `*stopped` is not zero.
  Store(std::unique_ptr<Directory> directory, StoreState& state, GrowableMemory& used_pages,
        const std::atomic<std::uint32_t>* stopped);

  /// For the first process to attach. Brings every durable commit into the image, whichever
  /// strategies wrote the files, and has `load` read it. Since the image is then all there is, the
  /// settings can change with one write of the root.
  void recover(const RecoveryOptions& options, FunctionRef<void(const Root&)> load);

  /// For the last process to leave, as the flusher. Leaves the files with nothing to recover.
  void close(Deadline deadline);

  /// For the flusher. Makes the files hold the state after the commit `position`, which `source`
  /// has, whatever is damaged in them.
  void heal(const LeafSource& source, Timestamp position, Deadline deadline);

  /// After `close`. Cuts the image off after its last page in use; the next `open` reserves again.
  void drop_spare_room();

  /// Call once the region is open. From then on signals are blocked while a file is being written:
  /// see `SharedFile::defer_signals`.
  void defer_signals();

  CommitStrategy& strategy();
  PageImage& image() { return image_; }
  const File& image_file() const { return *files_.image; }
  Directory& directory() const { return *directory_; }
  std::uint64_t disk_bytes();

  /// Throws `corrupt` if a file has been removed, renamed or replaced since it was opened. Writes
  /// to it would still succeed, but no recovery would find them.
  void require_files();

  /// These two verify every checksum of files that are in use, and throw `corrupt`. The first is
  /// for the flusher; the second holds up whoever needs to write the image.
  void verify_logs(Deadline deadline);
  void verify_image(Deadline deadline, Progress progress);

  /// Damage that `recover` met and could do without.
  const std::vector<std::string>& survived_damage() const { return survived_damage_; }

 private:
  friend class Scrubber;

  NewestRoot finish_intention_list(std::string& dropped);
  LogReplay read_logs(const Root& root, const RecoveryOptions& options, std::string& dropped);

  std::unique_ptr<Directory> directory_;
  StoreState& state_;
  RegionFiles files_;
  PageImage image_;
  Wal wal_;
  IntentionList intention_list_;
  ShadowPaging shadow_paging_;
  Automatic automatic_;
  std::vector<std::string> survived_damage_;
};

}  // namespace shmtx::detail
