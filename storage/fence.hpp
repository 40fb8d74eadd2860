// The right to write a file that several processes share.
//
// A write that a killed process has started can land after the process is gone, on top of what the
// next writer has put there. So every writer first takes the file's fence: a lock that the kernel
// keeps until the last write of its holder has ended.
#pragma once

#include <atomic>
#include <exception>
#include <memory>
#include <mutex>
#include <optional>

#include "base/thread.hpp"
#include "storage/file.hpp"

namespace shmtx::detail {

/// A file that several threads and processes write, one at a time.
class SharedFile {
 public:
  explicit SharedFile(std::unique_ptr<File> file) : file_(std::move(file)) {}

  File* operator->() const { return file_.get(); }
  File& operator*() const { return *file_; }

  /// No fence is granted once `*stopped` is not zero, because by then another process may have
  /// opened the region again and be recovering the file.
  void stop_when(const std::atomic<std::uint32_t>* stopped) { stopped_ = stopped; }

  /// `unfinished`, which all writers share, is set while one of them holds the fence. It stays set
  /// if that one dies or throws, which tells the next holder to call `File::resynchronise`.
  void track_writers_in(std::atomic<bool>& unfinished) { unfinished_ = &unfinished; }

  /// From now on the holder of a fence takes no signal. A handler that ends the process thus never
  /// finds a write half done.
  void defer_signals() { defers_signals_ = true; }

 private:
  friend class Fence;

  std::unique_ptr<File> file_;
  std::mutex threads_;
  const std::atomic<std::uint32_t>* stopped_ = nullptr;
  std::atomic<bool>* unfinished_ = nullptr;
  bool defers_signals_ = false;
};

/// The right to write a file. Having it also means that no write of a dead process is still on its
/// way, to land on top of ours, and that the page cache hides no write of theirs that failed.
class Fence {
 public:
  /// Throws `timeout`, or `io` once the region has stopped.
  Fence(SharedFile& file, Deadline deadline);
  Fence(const Fence&) = delete;
  Fence& operator=(const Fence&) = delete;
  ~Fence();

 private:
  bool acquire(Deadline deadline);

  SharedFile& file_;
  std::optional<SignalsBlocked> blocked_;
  std::unique_lock<std::mutex> threads_;
  int exceptions_ = std::uncaught_exceptions();
};

}  // namespace shmtx::detail
