// Finishes branches that this process did not run, or no longer drives: in the resources that it
// has registered, and in regions that the coordinator asks it to visit.
#pragma once

#include <exception>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "coordinator/client/branch_driver.hpp"

namespace shmtx::detail::two_phase {

class OrphanRecovery {
 public:
  OrphanRecovery(Channel& channel, WorkerPool& workers, BranchDriver& driver)
      : channel_(channel), workers_(workers), driver_(driver) {}

  /// From now on the resource is swept in the background.
  void add_resource(const std::shared_ptr<Resource>& resource) { registration_of(resource); }

  /// Adds it too. Throws if the resource keeps refusing to finish a branch.
  void sweep_now(const std::shared_ptr<Resource>& resource);

  /// Starts no more work, so that what is under way can be waited for.
  void stop();

  // Called on the channel's thread.
  void apply(const notice::Apply& message);
  void offer_resources();
  void tick();

 private:
  struct Registration {
    std::shared_ptr<Resource> resource;
    std::mutex finishing;  ///< So that a branch gets one call at a time.

    /// Unset while a background sweep is under way.
    Deadline next_sweep = Deadline::now();

    /// The branches that the last background sweep found. A sweep finishes only those that it finds
    /// for the second time, which gives the process that prepared a branch time to finish it.
    std::set<std::string> seen;
  };

  struct Sweep {
    std::set<std::string> seen;
    std::exception_ptr failure;
  };

  Registration& registration_of(const std::shared_ptr<Resource>& resource);

  /// Finishes all that it can, or only those in `only`.
  Sweep sweep(Registration& registration, const std::set<std::string>* only);
  void finish(Registration& registration, const ResourceBranch& branch, Decision decision);
  void apply_now(const notice::Apply& message, Registration* registration);

  Channel& channel_;
  WorkerPool& workers_;
  BranchDriver& driver_;
  std::mutex mutex_;
  bool stopped_ = false;
  std::map<std::string, Registration> resources_;  ///< Only ever added to.
  std::set<std::pair<TransactionId, Site>> applying_;
};

}  // namespace shmtx::detail::two_phase
