#include "coordinator/client/participant.hpp"

#include "base/fail.hpp"
#include "base/wait.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/client/termination.hpp"

namespace shmtx::detail::two_phase {

RegionParticipant::RegionParticipant(const Region& region, const GlobalToken& token,
                                     RecoveryInfo recovery_info, Deadline deadline)
    : region_(share(region)),
      id_(token.id),
      recovery_info_(std::move(recovery_info)),
      branch_(region, {to_text(token.id), token.age}, deadline) {}

bool RegionParticipant::prepare(const std::vector<Site>& other_regions) {
  recovery_info_.other_regions = other_regions;
  recovery_info_.fingerprint = image_fingerprint(region_);
  return branch_.prepare(encode_recovery_info(recovery_info_));
}

bool RegionParticipant::commit_alone() {
  if (branch_.is_read_only()) return branch_.prepare({});
  branch_.commit([&](Transaction& tx) { commit_claim(tx, id_); });
  return true;
}

Agreement RegionParticipant::finish(Decision decision) {
  return finish_in_region(region_, id_, decision, Deadline::after(finish_patience));
}

ResourceParticipant::ResourceParticipant(std::shared_ptr<Resource> resource,
                                         const ResourceBranch& branch)
    : resource_(std::move(resource)), name_(branch_name(branch, resource_->name())) {}

void ResourceParticipant::run(FunctionRef<void(const std::string&)> body, Deadline deadline) {
  resource_->start(name_, time_left(deadline));
  try {
    body(name_);
  } catch (...) {
    try {
      resource_->end(name_);
    } catch (const std::exception&) {
      // The body's exception says more.
    }
    throw;
  }
  resource_->end(name_);
}

bool ResourceParticipant::commit_alone() {
  fail(Errc::incompatible, "a resource cannot commit in one phase");
}

Agreement ResourceParticipant::finish(Decision decision) {
  try {
    decision == Decision::commit ? resource_->commit(name_) : resource_->roll_back(name_);
  } catch (const HeuristicDamage&) {
    return Agreement::contradicted;
  }
  return Agreement::agreed;
}

Cause cause_of_current_exception(const Site& site) {
  const std::string prefix = fmt::format("its branch in {} failed", describe(site));
  try {
    throw;
  } catch (const Error& error) {
    return make_cause(error.code(), fmt::format("{}: {}", prefix, error.what()));
  } catch (const std::exception& error) {
    return make_cause(Errc::aborted, fmt::format("{}: {}", prefix, printable(error.what())));
  } catch (...) {
    return make_cause(Errc::aborted, prefix);
  }
}

}  // namespace shmtx::detail::two_phase
