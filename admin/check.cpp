#include "admin/check.hpp"

#include "admin/audit.hpp"
#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

namespace shmtx::detail {

Visit visit_region(const std::filesystem::path& path) {
  require_region(path);
  for (;;) {
    if (const LockFile::Inspection inspection =
            LockFile::inspect(path, Deadline::after(visit_patience));
        !inspection.in_use) {
      return {open_privately(overlay(open_directory(path, {.read_only = true}))), false};
    }
    if (std::optional<Region> region = join_region(path, visit_patience))
      return {std::move(*region), true};
  }
}

CheckReport check_region(const std::filesystem::path& path, Progress progress) {
  const auto patiently = [] { return Deadline::after(visit_patience); };
  CheckReport report;
  try {
    evict_region_files(path);
    const Visit visit = visit_region(path);
    Engine& engine = Handles::engine(visit.region);
    report.is_live = visit.is_live;
    report.objects = engine.header().objects.count.get();
    report.dropped_tail = engine.header().store.dropped_tail.data();
    report.problems = audit_memory(Latch{engine.memory(), patiently()});
    const std::vector<std::string>& survived = engine.store().survived_damage();
    report.problems.insert(report.problems.end(), survived.begin(), survived.end());
    // Loading a closed region has verified all of it.
    if (visit.is_live) {
      try {
        engine.group_commit().exclusively(patiently(),
                                          [&] { engine.store().verify_logs(patiently()); });
        engine.store().verify_image(patiently(), progress);
      } catch (const DamageError& error) {
        engine.header().group_commit.damage_found = true;
        report.problems.push_back(cause_of_damage(error.what()) +
                                  "; it will now be healed from memory, so check again");
      }
    }
  } catch (const Error& error) {
    if (error.code() != Errc::corrupt) throw;
    report.problems.emplace_back(error.what());
    report.is_live = LockFile::is_open(path);
  }
  return report;
}

}  // namespace shmtx::detail
