#include "coordinator/client/termination.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/checksum.hpp"
#include "base/fail.hpp"
#include "base/wait.hpp"
#include "coordinator/client/heuristics.hpp"
#include "coordinator/client/outcome_memory.hpp"
#include "coordinator/client/visit.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail::two_phase {

Site site_of(const Region& region) {
  return {SiteKind::region, region_identity(region), region_path(region)};
}

std::uint64_t image_fingerprint(const Region& region) {
  struct statx image{};
  const std::filesystem::path path = region_path(region) / image_name;
  if (::statx(AT_FDCWD, path.c_str(), 0, STATX_INO | STATX_BTIME, &image) != 0) return 0;
  // The time of birth too, since a copy that takes the original's place may get its inode.
  const statx_timestamp born =
      (image.stx_mask & STATX_BTIME) != 0 ? image.stx_btime : statx_timestamp{};
  const std::array<std::uint64_t, 3> parts{image.stx_ino, static_cast<std::uint64_t>(born.tv_sec),
                                           born.tv_nsec};
  return checksum(bytes_of(parts));
}

Agreement finish_in_region(const Region& region, TransactionId id, Decision decision,
                           Deadline deadline) {
  const Context outside_any_body;
  const std::string global_id = to_text(id);
  bool wrong = false;
  const auto judge = [&](Transaction& tx) { wrong = judge_heuristic(tx, global_id, decision); };
  const auto record = [&](Transaction& tx) {
    claim_outcome(tx, id, decision);
    judge(tx);
  };
  if (!finish_prepared(region, global_id, decision, record, deadline)) {
    region.atomically({.timeout = time_left(deadline)}, judge);
  }
  return wrong ? Agreement::contradicted : Agreement::agreed;
}

Region open_site(const Site& site, Deadline deadline) {
  Region region = open_for_a_visit(site.name, deadline);
  if (region_identity(region) != site.identity) {
    fail(Errc::unavailable, "{} has been replaced by another", describe(site));
  }
  return region;
}

std::optional<Agreement> apply_if_open(const Site& site, TransactionId id, Deadline deadline) {
  if (!is_region_open(site.name)) return std::nullopt;
  const Region region = open_for_a_visit(site.name, deadline);
  if (region_identity(region) != site.identity) return std::nullopt;
  return finish_in_region(region, id, Decision::commit, deadline);
}

Outcome settle_one_phase(const std::vector<Site>& regions, TransactionId id, Deadline deadline) {
  const Context outside_any_body;
  Outcome outcome = Outcome::aborted;
  std::optional<std::string> failure;
  for (const Site& site : regions) {
    try {
      const Outcome there =
          open_site(site, deadline).atomically({.timeout = time_left(deadline)}, [&](auto& tx) {
            return claim_outcome(tx, id, Decision::abort);
          });
      if (there == Outcome::committed) return there;
      if (there == Outcome::forgotten) outcome = there;
    } catch (const Error& error) {
      failure = fmt::format("only {} can tell how global transaction {} ended: {}", describe(site),
                            to_text(id), error.what());
    }
  }
  if (failure) throw Error(Errc::unavailable, *failure);
  return outcome;
}

}  // namespace shmtx::detail::two_phase
