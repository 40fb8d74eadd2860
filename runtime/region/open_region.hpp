#pragma once

#include <memory>

#include "runtime/commit/unconfirmed_commits.hpp"
#include "runtime/disk/lock_file.hpp"
#include "runtime/region/background.hpp"
#include "runtime/transaction/branch.hpp"
#include "shadow/image_reader.hpp"

namespace shmtx::detail {

/// A region as one process has it open. All of that process's handles share it.
class Core {
 public:
  Core(std::unique_ptr<Mapping> mapping, std::unique_ptr<Directory> directory);
  Core(const Core&) = delete;
  Core& operator=(const Core&) = delete;

  /// The last process to leave closes the files cleanly. If that fails, the memory is kept.
  ~Core();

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

  void forbid_writes() { memory_.forbid_writes(); }
  /// A private copy of a closed region, in which nothing will ever change.
  void mark_as_copy() { is_copy_ = true; }
  bool is_copy() const { return is_copy_; }

  const Memory& memory() const { return memory_; }
  Header& header() const { return memory_.header(); }
  Store& store() { return store_; }
  GroupCommit& group_commit() { return group_commit_; }
  GrowingAllocator& allocator() { return allocator_; }
  Background& background() { return background_; }
  UnconfirmedCommits& unconfirmed() { return unconfirmed_; }

 private:
  void leave();

  std::shared_ptr<const LockFile> lock_file_;
  BranchResolver resolver_ = nullptr;
  bool is_copy_ = false;
  Memory memory_;
  MappedArea used_pages_;
  Store store_;
  GroupCommit group_commit_;
  GrowingAllocator allocator_;
  Background background_;
  UnconfirmedCommits unconfirmed_;
};

}  // namespace shmtx::detail
