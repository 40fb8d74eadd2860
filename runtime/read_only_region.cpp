#include "runtime/read_only_region.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

namespace shmtx::detail {

ReadOnlyRegion::ReadOnlyRegion(const std::filesystem::path& path, RegionOptions options)
    : options_(std::move(options)) {
  require_region(path);
  std::error_code error;
  path_ = std::filesystem::canonical(path, error);
  if (error) fail_system(error.value(), "resolve", path);
  attach();
}

Region ReadOnlyRegion::current() {
  if (generation_ != fork_generation) core_->memory().check_usable();
  const RunningBody* const caller = Context::innermost();
  const auto is_being_read = [&](const Core& core) {
    return caller != nullptr && caller->view_of(core) != nullptr;
  };
  const std::lock_guard guard{mutex_};
  std::erase_if(earlier_, [](const std::weak_ptr<Core>& core) { return core.expired(); });
  for (const std::weak_ptr<Core>& known : earlier_) {
    std::shared_ptr<Core> core = known.lock();
    if (core && is_being_read(*core)) return Handles::region(std::move(core), options_.timeout);
  }
  if (copied_at_ && !is_being_read(*core_) && *copied_at_ != read_lock_file()) attach();
  return Handles::region(core_, options_.timeout);
}

ReadOnlyRegion::LockFileStart ReadOnlyRegion::read_lock_file() {
  if (!lock_file_) lock_file_ = Descriptor::try_open(path_ / lock_name, O_RDONLY);
  if (!lock_file_ && errno != ENOENT) fail_system(errno, "open", lock_file_.path());
  LockFileStart start{};
  if (lock_file_) lock_file_.read_at(0, std::as_writable_bytes(std::span{start}));
  return start;
}

void ReadOnlyRegion::attach() {
  std::optional<Region> region;
  std::optional<LockFileStart> copied_at;
  while (!region) {
    Gate::Glance glance = Gate::glance(path_, Deadline::after(options_.timeout));
    const bool stopped = glance.kept != nullptr;
    if (glance.in_use && !stopped) {
      glance = {};
      region = join();
    } else {
      copied_at = read_lock_file();
      region = load(glance.kept.get());
    }
  }
  const std::shared_ptr<Core>& core = Handles::shared_core(*region);
  require_settings(*core, options_);
  core->forbid_writes();
  if (core_) earlier_.push_back(core_);
  core_ = core;
  copied_at_ = copied_at;
}

std::optional<Region> ReadOnlyRegion::join() const {
  if (::faccessat(AT_FDCWD, (path_ / image_name).c_str(), R_OK | W_OK, AT_EACCESS) != 0 &&
      errno != ENOENT) {
    fail(Errc::unavailable,
         "{} is open in other processes, and reading it then needs the right to write its files "
         "({}); read it once it is closed, or read a backup",
         quote_path(path_), std::generic_category().message(errno));
  }
  std::optional<Region> region = join_region(path_, options_.timeout);
  if (region) Handles::shared_core(*region)->background().start();
  return region;
}

Region ReadOnlyRegion::load(const Mapping* retired) const {
  Region region =
      open_privately(overlay(open_directory(path_, {.read_only = true}), {.resynchronises = true}));
  const Header& header = Handles::core(region).header();
  if (retired != nullptr)
    require_all_durable_commits(*retired, path_, header.store.identity, header.loaded);
  return region;
}

}  // namespace shmtx::detail
