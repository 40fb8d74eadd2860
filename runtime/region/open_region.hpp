#pragma once

#include <memory>

#include "runtime/disk/lock_file.hpp"
#include "runtime/region/background.hpp"
#include "runtime/transaction/branch.hpp"
#include "runtime/transaction/handles.hpp"
#include "shadow/image_reader.hpp"

namespace shmtx::detail {

/// A region as one process has it open. All of that process's handles share it.
class OpenRegion final : public Engine {
 public:
  OpenRegion(std::unique_ptr<Mapping> mapping, std::unique_ptr<Directory> directory);
  /// The last process to leave closes the files cleanly. If that fails, the memory is kept.
  ~OpenRegion();

  /// Sees what recovery has found, and may refuse it by throwing.
  using BeforeLoading = std::function<void(const Root&, const ImageReader&)>;

  /// For new memory: recovers the files and loads them.
  void load(const RecoveryOptions& options, std::chrono::milliseconds flush_interval,
            const BeforeLoading& before_loading = {});

  /// Joins those who have the region open. Needs the lock file held.
  void enter(std::shared_ptr<const LockFile> lock_file, BranchResolver resolver);

  /// Waits a little for all commits to be durable. Only a stopped process can outlast that, and it
  /// then flushes in our place.
  void flush_before_closing() noexcept;
  /// Flushes this process's deferred commits. Safe in a signal handler.
  void prepare_for_exit(Deadline deadline) noexcept;

  /// Calls the resolver, if there is one and there are branches.
  void resolve_branches() noexcept;

  Background& background() { return background_; }
  void note_deferred_commit() override { background_.note_deferred_commit(); }

 private:
  void note_flush() override { background_.note_flush(); }
  void leave();

  std::shared_ptr<const LockFile> lock_file_;
  BranchResolver resolver_ = nullptr;
  Background background_;
};

/// The open region behind a handle. Throws unless the handle can be used.
inline OpenRegion& open_region_of(const Region& region) {
  return static_cast<OpenRegion&>(Handles::engine(region));
}

}  // namespace shmtx::detail
