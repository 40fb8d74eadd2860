#pragma once

#include "runtime/commit/group_commit.hpp"
#include "runtime/commit/unconfirmed_commits.hpp"
#include "runtime/memory/growing_allocator.hpp"

namespace shmtx::detail {

/// All that a transaction needs of a region: its memory, its files, and the way to make commits
/// durable. `OpenRegion` adds opening, closing and background work.
class Engine : private GrowthSupport {
 public:
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  const Memory& memory() const { return memory_; }
  Header& header() const { return memory_.header(); }
  Store& store() { return store_; }
  GroupCommit& group_commit() { return group_commit_; }
  GrowingAllocator& allocator() { return allocator_; }
  UnconfirmedCommits& unconfirmed() { return unconfirmed_; }

  void forbid_writes() { memory_.forbid_writes(); }
  /// A private copy of a closed region, in which nothing will ever change.
  void mark_as_copy() { is_copy_ = true; }
  bool is_copy() const { return is_copy_; }

  /// A commit has been made that no thread is waiting to see durable.
  virtual void note_deferred_commit() = 0;

 protected:
  Engine(std::unique_ptr<Mapping> mapping, std::unique_ptr<Directory> directory);
  ~Engine() = default;

  /// Called after each group that this process has flushed. Must not block.
  virtual void note_flush() = 0;

 private:
  void reserve_files(std::uint32_t entries, std::uint32_t data_units) final;
  bool files_have_room(std::uint32_t entries, std::uint32_t data_units) final;
  void reclaim_heap(Latch& latch) final;

  Memory memory_;
  MappedArea used_pages_;
  Store store_;
  GroupCommit group_commit_;
  GrowingAllocator allocator_;
  UnconfirmedCommits unconfirmed_;
  bool is_copy_ = false;
};

}  // namespace shmtx::detail
