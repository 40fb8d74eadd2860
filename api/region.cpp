// The calls on a `Region` that join the runtime to the layers above it. The others are in
// runtime/region/region.cpp.
#include "admin/backup.hpp"
#include "admin/stats.hpp"
#include "coordinator/client/in_doubt_resolver.hpp"
#include "coordinator/protocol/messages.hpp"
#include "runtime/region/read_only_region.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx {

// Any process that opens a region helps to finish the branches that are in doubt there.
Region Region::open(const std::filesystem::path& path, const RegionOptions& options) {
  Region region = detail::open_region(path, options, {.resolver = two_phase::resolve_branches});
  if (!options.read_only) two_phase::verify_heuristics(region);
  return region;
}

Stats Region::stats() const {
  if (read_only_) return read_only_->current().stats();
  return detail::gather_stats(detail::Handles::engine(*this));
}

BackupReport Region::backup(const std::filesystem::path& destination) const {
  if (read_only_) return read_only_->current().backup(destination);
  return detail::back_up(*this, destination, [](double) {});
}

}  // namespace shmtx
