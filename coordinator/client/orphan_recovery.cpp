#include "coordinator/client/orphan_recovery.hpp"

#include <shmtx/limits.hpp>

#include "base/fail.hpp"
#include "coordinator/client/termination.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Milliseconds sweep_interval{300};
constexpr std::size_t orphan_applies_at_once = 16;

}  // namespace

OrphanRecovery::Registration& OrphanRecovery::registration_of(
    const std::shared_ptr<Resource>& resource) {
  if (!resource || resource->name().empty()) fail(Errc::misuse, "a resource needs a name");
  const std::string& name = resource->name();
  if (name.size() > limits::name_bytes) {
    fail(Errc::limit_exceeded, "a resource's name may have {} bytes", limits::name_bytes);
  }
  const std::lock_guard guard{mutex_};
  Registration& registration = resources_[name];
  if (!registration.resource) {
    registration.resource = resource;
    channel_.send(request::Offer{name});
  } else if (registration.resource != resource) {
    fail(Errc::misuse, "another resource is already registered as {}", quote(name));
  }
  return registration;
}

void OrphanRecovery::sweep_now(const std::shared_ptr<Resource>& resource) {
  Registration& registration = registration_of(resource);
  // A failure may only mean that another process is finishing the same branch.
  for (int attempts_left = 3; const auto failure = sweep(registration, nullptr).failure;) {
    if (--attempts_left == 0) std::rethrow_exception(failure);
    std::this_thread::sleep_for(Milliseconds{100});
  }
}

OrphanRecovery::Sweep OrphanRecovery::sweep(Registration& registration,
                                            const std::set<std::string>* only) {
  Sweep result;
  Resource& resource = *registration.resource;
  for (const std::string& name : resource.recover()) {
    const std::optional<ResourceBranch> branch = parse_branch_name(name, resource.name());
    if (!branch || branch->id.log != channel_.log()) continue;
    if (driver_.drives(branch->id, branch->branch)) continue;
    result.seen.insert(name);
    if (only != nullptr && !only->contains(name)) continue;
    const Channel::Reply reply =
        channel_.call(request::Inquire{{}, branch->id}, Deadline::after(finish_patience));
    if (!reply.answer) break;
    try {
      if (const auto decision = conclude(reply.answer->status)) {
        finish(registration, *branch, *decision);
      }
    } catch (...) {
      result.failure = std::current_exception();
    }
  }
  return result;
}

void OrphanRecovery::finish(Registration& registration, const ResourceBranch& branch,
                            Decision decision) {
  const std::lock_guard guard{registration.finishing};
  const Agreement agreement = ResourceParticipant{registration.resource, branch}.finish(decision);
  const Site site{SiteKind::resource, raw(branch.branch), registration.resource->name()};
  if (decision == Decision::abort && agreement == Agreement::agreed) return;
  channel_.send(request::Acknowledge{branch.id, site, agreement == Agreement::contradicted});
}

void OrphanRecovery::apply(const notice::Apply& message) {
  const std::lock_guard guard{mutex_};
  Registration* registration = nullptr;
  if (message.site.kind == SiteKind::resource) {
    const auto found = resources_.find(message.site.name);
    if (found == resources_.end()) return;
    registration = &found->second;
  }
  if (stopped_ || applying_.size() >= orphan_applies_at_once) return;
  if (!applying_.emplace(message.id, message.site).second) return;
  workers_.post([this, message, registration] { apply_now(message, registration); });
}

void OrphanRecovery::apply_now(const notice::Apply& message, Registration* registration) {
  const auto& [id, site] = message;
  try {
    if (registration != nullptr) {
      finish(*registration, {id, BranchId{site.identity}}, Decision::commit);
    } else if (const auto agreement = apply_if_open(site, id, Deadline::after(finish_patience))) {
      channel_.send(request::Acknowledge{id, site, agreement == Agreement::contradicted});
    }
  } catch (...) {
    // The coordinator asks again.
  }
  const std::lock_guard guard{mutex_};
  applying_.erase({id, site});
}

void OrphanRecovery::stop() {
  const std::lock_guard guard{mutex_};
  stopped_ = true;
}

void OrphanRecovery::offer_resources() {
  const std::lock_guard guard{mutex_};
  for (const auto& [name, registration] : resources_) channel_.send(request::Offer{name});
}

// Sweeps go on for good, because a dead process's prepare may reach its server at any later time.
void OrphanRecovery::tick() {
  const std::lock_guard guard{mutex_};
  for (auto& entry : resources_) {
    Registration& registration = entry.second;
    if (stopped_ || !registration.next_sweep.passed()) continue;
    registration.next_sweep = {};
    workers_.post([this, &registration] {
      try {
        registration.seen = sweep(registration, &registration.seen).seen;
      } catch (...) {
        // The resource is down, and the next sweep tries again.
      }
      const std::lock_guard rearming{mutex_};
      registration.next_sweep = Deadline::after(sweep_interval);
    });
  }
}

}  // namespace shmtx::detail::two_phase
