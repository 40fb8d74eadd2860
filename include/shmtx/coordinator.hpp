#pragma once

#include <chrono>
#include <concepts>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include <shmtx/detail/function_ref.hpp>
#include <shmtx/region.hpp>
#include <shmtx/resource.hpp>

namespace shmtx {

namespace detail::two_phase {
struct Client;
class GlobalSession;
}  // namespace detail::two_phase

enum class Outcome {
  committed,
  aborted,
  pending,    ///< Still running, or being decided.
  forgotten,  ///< It ended more than 10 minutes ago, one way or the other.
};

struct CoordinatorOptions {
  /// How long a call waits for a coordinator to start, restart or take over.
  std::chrono::milliseconds reconnect_timeout{2000};
};

struct GlobalOptions {
  /// Until every branch has voted. With `Coordinator::atomically` it covers all reruns.
  std::chrono::milliseconds timeout{30'000};
};

/// One party's handle to a transaction over several regions, resources and processes. Threads may
/// run its branches at the same time.
class GlobalTransaction {
 public:
  GlobalTransaction(GlobalTransaction&& other) noexcept;
  GlobalTransaction& operator=(GlobalTransaction&& other) noexcept;

  /// From `begin`, aborts unless committed. From `join`, leaves its branches to the connection.
  ~GlobalTransaction();

  /// Short and printable. Whoever has it can `join`, and ask for the `outcome`.
  std::string token() const;

  /// Runs `body(Transaction&)` once in this handle's branch in the region, and returns its result.
  /// What it uses stays locked until the outcome. An exception, `conflict` included, rolls back
  /// every branch and passes through.
  template <class Body>
  auto run(const Region& region, Body&& body) {
    return detail::with_result<Transaction>(
        body, [&](detail::FunctionRef<void(Transaction&)> call) { run_region(region, call); });
  }

  /// The same in a resource, which this registers. Runs `body(session)`, or `body()` if the
  /// resource has no sessions.
  template <std::derived_from<Resource> Kind, class Body>
  auto run(const std::shared_ptr<Kind>& resource, Body&& body) {
    auto in_session = [&](const std::string& branch) {
      if constexpr (requires { resource->session(branch); }) {
        auto&& session = resource->session(branch);
        return std::invoke(body, session);
      } else {
        return std::invoke(body);
      }
    };
    return detail::with_result<const std::string>(
        in_session,
        [&](detail::FunctionRef<void(const std::string&)> call) { run_resource(resource, call); });
  }

  /// For the handle from `begin`, once every run has returned. Commits all branches or none, and
  /// returns when every open region shows the result.
  void commit();

  /// Rolls back every branch. Does nothing if the outcome is already decided.
  void abort();

 private:
  friend class Coordinator;

  explicit GlobalTransaction(std::unique_ptr<detail::two_phase::GlobalSession> session);

  detail::two_phase::GlobalSession& session() const;
  void run_region(const Region& region, detail::FunctionRef<void(Transaction&)> body);
  void run_resource(const std::shared_ptr<Resource>& resource,
                    detail::FunctionRef<void(const std::string&)> body);

  std::unique_ptr<detail::two_phase::GlobalSession> session_;
};

/// A connection to a `shmtx coordinator`, which reconnects by itself and carries this process's
/// branches to their outcome. Safe to use from many threads. It closes with its last copy and
/// transaction, which aborts the branches that have not voted. After `fork`, connect anew.
class Coordinator {
 public:
  static Coordinator connect(const std::filesystem::path& directory,
                             const CoordinatorOptions& options = {});

  [[nodiscard]] GlobalTransaction begin(const GlobalOptions& options = {}) const;
  [[nodiscard]] GlobalTransaction join(std::string_view token) const;

  /// Begins, runs `body(GlobalTransaction&)` and commits, again after a conflict in any branch, and
  /// returns the body's result. Inside a region's body it is `misuse`.
  template <class Body>
  auto atomically(const GlobalOptions& options, Body&& body) const {
    return detail::with_result<GlobalTransaction>(
        body,
        [&](detail::FunctionRef<void(GlobalTransaction&)> run) { run_atomically(options, run); });
  }

  template <class Body>
  auto atomically(Body&& body) const {
    return atomically(GlobalOptions{}, body);
  }

  Outcome outcome(std::string_view token) const;

  /// Finishes the branches that dead processes left in the resource, now and from now on. If the
  /// resource refuses, this throws, and the attempts go on.
  void register_resource(const std::shared_ptr<Resource>& resource) const;

 private:
  Coordinator() = default;

  detail::two_phase::Client& client() const;
  void run_atomically(const GlobalOptions& options,
                      detail::FunctionRef<void(GlobalTransaction&)> body) const;

  std::shared_ptr<detail::two_phase::Client> client_;
};

}  // namespace shmtx
