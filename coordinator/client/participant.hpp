// What a branch does at its site, behind one interface for regions and resources.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <shmtx/resource.hpp>

#include "coordinator/client/recovery_info.hpp"
#include "coordinator/protocol/transaction_names.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Whether a site took the outcome, or had been made by hand to do the opposite.
enum class Agreement { agreed, contradicted };

/// One call at a time, apart from `interrupt`. Failures throw.
class Participant {
 public:
  virtual ~Participant() = default;

  /// Both return false for a branch that wrote nothing, which has then released its locks and needs
  /// no outcome. `commit_alone` is the one-phase commit of a transaction's only branch.
  virtual bool prepare(const std::vector<Site>& other_regions) = 0;
  virtual bool commit_alone() = 0;

  virtual void discard() = 0;
  virtual Agreement finish(Decision decision) = 0;

  virtual void interrupt() noexcept {}
  virtual bool has_commit_actions() const { return false; }
  virtual void run_commit_actions() noexcept {}
};

class RegionParticipant final : public Participant {
 public:
  RegionParticipant(const Region& region, const GlobalToken& token, RecoveryInfo recovery_info,
                    Deadline deadline);

  void run(Body body) { branch_.run(body); }

  bool prepare(const std::vector<Site>& other_regions) override;
  bool commit_alone() override;
  void discard() override { branch_.abort(); }
  Agreement finish(Decision decision) override;
  void interrupt() noexcept override { branch_.interrupt(); }
  bool has_commit_actions() const override { return branch_.has_commit_actions(); }
  void run_commit_actions() noexcept override { branch_.run_commit_actions(); }

 private:
  Region region_;
  TransactionId id_;
  RecoveryInfo recovery_info_;
  Branch branch_;
};

class ResourceParticipant final : public Participant {
 public:
  ResourceParticipant(std::shared_ptr<Resource> resource, const ResourceBranch& branch);

  void run(FunctionRef<void(const std::string&)> body, Deadline deadline);

  bool prepare(const std::vector<Site>& /*other_regions*/) override {
    return resource_->prepare(name_);
  }
  bool commit_alone() override;
  void discard() override { finish(Decision::abort); }
  Agreement finish(Decision decision) override;

 private:
  std::shared_ptr<Resource> resource_;
  std::string name_;
};

/// Describes the exception that is being handled.
Cause cause_of_current_exception(const Site& site);

}  // namespace shmtx::detail::two_phase
