#pragma once

#include <atomic>
#include <memory>

#include "base/worker_pool.hpp"
#include "coordinator/client/branch_driver.hpp"
#include "coordinator/client/channel.hpp"
#include "coordinator/client/orphan_recovery.hpp"

namespace shmtx::detail::two_phase {

/// The implementation of a `Coordinator` handle: the connection, the worker threads, and the two
/// parts that act on the coordinator's messages. The driver sees to the branches that this process
/// has run, and orphan recovery to those that others have left.
struct Client final : private Channel::Listener {
 public:
  static std::shared_ptr<Client> connect(const std::filesystem::path& directory,
                                         Milliseconds patience);

  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() override;

  bool is_inherited() const { return generation_ != fork_generation; }

  /// Throws `misuse` in a forked child.
  void require_own() const;

  BranchId new_branch_id() { return BranchId{++last_branch_}; }

  Channel channel;
  WorkerPool workers;
  BranchDriver driver{channel, workers};
  OrphanRecovery orphans{channel, workers, driver};

 private:
  Client(const std::filesystem::path& directory, Milliseconds patience);

  static void close(Client* client) noexcept;

  void notify(const Notice& message) override;
  void connection_lost() override;
  void connection_restored() override;
  void tick() override;

  std::uint32_t generation_ = fork_generation;
  std::atomic<std::uint64_t> last_branch_;
};

}  // namespace shmtx::detail::two_phase
