#pragma once

#include <filesystem>
#include <future>
#include <memory>
#include <shmtx/detail/function_ref.hpp>
#include <shmtx/options.hpp>
#include <shmtx/stats.hpp>
#include <shmtx/transaction.hpp>

namespace shmtx {

namespace detail {
class Engine;
class ReadOnlyRegion;
}  // namespace detail

/// A handle to a directory of objects that processes share. Safe to use from many threads. After
/// `fork`, the child opens the region anew: the handle that it inherited gives `misuse`.
class Region {
 public:
  /// Creates the region, joins the processes that have it open, or recovers it from its files.
  static Region open(const std::filesystem::path& path, const RegionOptions& options = {});

  Region(Region&&) noexcept = default;
  Region& operator=(Region&&) noexcept = default;
  ~Region() = default;

  /// Runs `body(Transaction&)`, again after a conflict, commits, and returns the body's result. An
  /// exception rolls back and passes through. Inside a body of this region it runs as a child.
  template <class Body>
  auto atomically(const TransactionOptions& options, Body&& body) const {
    return detail::with_result<Transaction>(
        body, [&](detail::FunctionRef<void(Transaction&)> run) { run_atomically(options, run); });
  }

  template <class Body>
  auto atomically(Body&& body) const {
    return atomically(TransactionOptions{}, body);
  }

  /// Runs `body(const View&)` once on a snapshot, which takes no lock and never conflicts. Inside a
  /// body of this region it sees what that body sees.
  template <class Body>
  auto read(Body&& body) const {
    return detail::with_result<const View>(
        body, [&](detail::FunctionRef<void(const View&)> run) { run_read(run); });
  }

  /// A transaction to `commit` or `abort` by hand. A conflict throws `Errc::conflict`.
  [[nodiscard]] Transaction begin(const TransactionOptions& options = {}) const;

  /// Waits until everything committed so far, by any process, is durable.
  void flush() const;
  std::future<void> flush_async() const;

  /// Takes time in proportion to the number of named objects.
  Stats stats() const;

  /// Makes a consistent, verified copy while others go on writing. The copy is a region of its own.
  /// `destination` must not exist, and appears only once the copy is complete. It also works once
  /// the region has stopped after a failure.
  BackupReport backup(const std::filesystem::path& destination) const;

 private:
  friend struct detail::Handles;

  Region() = default;

  void run_atomically(const TransactionOptions& options,
                      detail::FunctionRef<void(Transaction&)> body) const;
  void run_read(detail::FunctionRef<void(const View&)> body) const;

  std::shared_ptr<detail::Engine> engine_;
  std::shared_ptr<detail::ReadOnlyRegion> read_only_;  ///< In place of `engine_`.
  std::optional<std::chrono::milliseconds> timeout_;
};

}  // namespace shmtx
