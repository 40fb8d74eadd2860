#include "coordinator/client/in_doubt_resolver.hpp"

#include <map>

#include "coordinator/client/heuristics.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/client/termination.hpp"
#include "coordinator/client/visit.hpp"
#include "coordinator/protocol/branch_machine.hpp"
#include "coordinator/transport/connection.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail::two_phase {
namespace {

/// A branch is left this long to the process that prepared it.
constexpr Milliseconds driver_head_start{200};
constexpr Milliseconds inquiry_patience{2000};

/// The limit on a look into a region, since a stopped process may be holding that region up.
constexpr Milliseconds glance_patience{400};

struct Doubt {
  RecoveryInfo recovery_info;
  bool settled = false;
};

/// By transaction, for one coordinator.
using Doubts = std::map<TransactionId, Doubt>;

/// Whether this is the very region whose acknowledgement the coordinator waits for, and not a copy
/// such as a backup. A copy must not acknowledge for the original, nor take `forgotten` for an
/// abort: the original may have acknowledged a commit.
bool is_awaited(const Region& region, const RecoveryInfo& recovery_info) {
  return recovery_info.site.identity == region_identity(region) &&
         recovery_info.fingerprint == image_fingerprint(region);
}

void ask_coordinator(const Region& region, const std::string& directory, Doubts& doubts) {
  Connection connection = dial(directory, Deadline::after(inquiry_patience)).connection;
  for (auto& [id, doubt] : doubts) {
    append_frame(connection.output, request::Inquire{RequestId::none, id});
    const Deadline deadline = Deadline::after(inquiry_patience);
    std::optional<Notice> message;
    while (!(message = connection.input.next_notice())) {
      if (!connection.flush() || deadline.passed()) return;
      connection.wait(false, deadline.clamp(inquiry_patience));
      if (!connection.receive()) return;
    }
    const auto* answer = std::get_if<notice::Answer>(&*message);
    if (answer == nullptr || answer->id != id) return;
    const bool awaited = is_awaited(region, doubt.recovery_info);
    doubt.settled = answer->status == Status::active || answer->status == Status::deciding;
    const std::optional<Decision> decision = conclude(answer->status, awaited);
    if (!decision) continue;
    const bool contradicted =
        finish_in_region(region, id, *decision, Deadline::after(finish_patience)) ==
        Agreement::contradicted;
    doubt.settled = true;
    if (awaited && (decision == Decision::commit || contradicted)) {
      append_frame(connection.output,
                   request::Acknowledge{id, doubt.recovery_info.site, contradicted});
    }
  }
  connection.flush();
}

/// Opening a closed region loads it, so that is given a small share of the time.
class ClosedRegionRation {
 public:
  static bool allows(const Site& site) {
    std::erase_if(next_visits(), [](const auto& visit) { return visit.second <= Clock::now(); });
    return !next_visits().contains(site);
  }

  explicit ClosedRegionRation(const Site& site) : site_(site) {}
  ClosedRegionRation(const ClosedRegionRation&) = delete;
  ClosedRegionRation& operator=(const ClosedRegionRation&) = delete;
  ~ClosedRegionRation() {
    const Clock::time_point now = Clock::now();
    next_visits()[site_] = now + std::chrono::seconds{1} + 20 * (now - started_);
  }

 private:
  static std::map<Site, Clock::time_point>& next_visits() {
    thread_local std::map<Site, Clock::time_point> visits;
    return visits;
  }

  const Site& site_;
  Clock::time_point started_ = Clock::now();
};

void ask_other_region(const Region& region, const Site& site,
                      const std::vector<TransactionId>& ids) {
  std::optional<ClosedRegionRation> ration;
  if (!is_region_open(site.name)) {
    if (!ClosedRegionRation::allows(site)) return;
    ration.emplace(site);
  }
  const Region other_region = open_site(site, Deadline::after(glance_patience));
  for (const TransactionId id : ids) {
    if (const auto outcome =
            other_region.read([&](const View& view) { return recall_outcome(view, id); })) {
      finish_in_region(region, id, *outcome, Deadline::after(finish_patience));
    }
  }
}

void resolve(const Region& region, std::map<std::string, Doubts>& by_coordinator) {
  std::map<Site, std::vector<TransactionId>> by_other_region;
  for (auto& [directory, doubts] : by_coordinator) {
    try {
      ask_coordinator(region, directory, doubts);
    } catch (const Error&) {
      // The other regions may know, and the next round tries again.
    }
    for (const auto& [id, doubt] : doubts) {
      if (doubt.settled) continue;
      for (const Site& other_region : doubt.recovery_info.other_regions)
        by_other_region[other_region].push_back(id);
    }
  }
  for (const auto& [other_region, ids] : by_other_region) {
    try {
      ask_other_region(region, other_region, ids);
    } catch (const Error&) {
      // One that cannot be reached says nothing, like one with no record.
    }
  }
}

}  // namespace

void resolve_branches(const Region& region) {
  std::map<std::string, Doubts> by_coordinator;
  for (const PreparedBranch& branch : prepared_branches(region)) {
    const auto age = std::chrono::abs(std::chrono::system_clock::now() - branch.prepared_at);
    if (!branch.orphaned && age < driver_head_start) continue;
    const std::optional<TransactionId> id = parse_transaction_id(branch.global_id);
    const std::optional<RecoveryInfo> recovery_info = parse_recovery_info(branch.recovery_info);
    if (id && recovery_info)
      by_coordinator[recovery_info->coordinator].try_emplace(*id, Doubt{*recovery_info});
  }
  resolve(region, by_coordinator);
}

void verify_heuristics(const Region& region) {
  const Context outside_any_body;
  const Region hurried = Handles::region(Handles::shared_engine(region), glance_patience);
  std::vector<Heuristic> heuristics;
  try {
    heuristics = hurried.read(list_heuristics);
  } catch (const Error&) {
    // The records stay, and the next process to open the region looks again.
  }
  std::map<std::string, Doubts> by_coordinator;
  for (const Heuristic& heuristic : heuristics) {
    const std::optional<TransactionId> id = parse_transaction_id(heuristic.global_id);
    if (id && !heuristic.wrong)
      by_coordinator[heuristic.recovery_info.coordinator].try_emplace(
          *id, Doubt{heuristic.recovery_info});
  }
  resolve(region, by_coordinator);
}

}  // namespace shmtx::detail::two_phase
