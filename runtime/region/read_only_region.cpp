#include "runtime/region/read_only_region.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <thread>

#include "runtime/region/open_region.hpp"
#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

namespace shmtx::detail {
namespace {

constexpr std::chrono::milliseconds writer_poll_interval{200};

}  // namespace

ReadOnlyRegion::ReadOnlyRegion(const std::filesystem::path& path, RegionOptions options)
    : options_(std::move(options)) {
  require_region(path);
  std::error_code error;
  path_ = std::filesystem::canonical(path, error);
  if (error) fail_system(error.value(), "resolve", path);
  lock_path_ = path_ / lock_name;
  attach();
}

Region ReadOnlyRegion::current() {
  if (generation_ != fork_generation) engine_->memory().check_usable();
  const RunningBody* const caller = Context::innermost();
  const auto is_being_read = [&](const Engine& engine) {
    return caller != nullptr && caller->view_of(engine) != nullptr;
  };
  const std::lock_guard guard{mutex_};
  std::erase_if(earlier_, [](const std::weak_ptr<Engine>& engine) { return engine.expired(); });
  for (const std::weak_ptr<Engine>& known : earlier_) {
    std::shared_ptr<Engine> engine = known.lock();
    if (engine && is_being_read(*engine))
      return Handles::region(std::move(engine), options_.timeout);
  }
  if (copied_at_ && !is_being_read(*engine_) && *copied_at_ != read_lock_file()) attach();
  return Handles::region(engine_, options_.timeout);
}

void ReadOnlyRegion::await_writer(const Region& copy, Deadline deadline, const Alarm& alarm) {
  while (Handles::shared_engine(current()) == Handles::shared_engine(copy)) {
    if (deadline.passed()) {
      fail(Errc::timeout, "timed out in retry: no process has opened {} for writing",
           quote_path(path_));
    }
    if (alarm.is_due()) return;
    std::this_thread::sleep_for(alarm.clamp(deadline.clamp(writer_poll_interval)));
  }
}

// The file is looked up by name each time, since a restore replaces it.
ReadOnlyRegion::LockFileStart ReadOnlyRegion::read_lock_file() {
  struct stat named{};
  if (::stat(lock_path_.c_str(), &named) != 0) {
    if (errno != ENOENT) fail_system(errno, "find", lock_path_);
    lock_file_ = {};
    ::stat((path_ / image_name).c_str(), &named);
    return {named.st_ino, static_cast<std::uint64_t>(named.st_ctim.tv_nsec)};
  }
  if (!lock_file_ || lock_key_ != FileKey{named.st_dev, named.st_ino}) {
    lock_file_ = Descriptor::open(lock_path_, O_RDONLY);
    lock_key_ = {named.st_dev, named.st_ino};
  }
  LockFileStart start{};
  lock_file_.read_at(0, std::as_writable_bytes(std::span{start}));
  return start;
}

void ReadOnlyRegion::attach() {
  std::optional<Region> region;
  std::optional<LockFileStart> copied_at;
  while (!region) {
    LockFile::Inspection inspection = LockFile::inspect(path_, Deadline::after(options_.timeout));
    const bool stopped = inspection.kept != nullptr;
    if (inspection.in_use && !stopped) {
      inspection = {};
      region = join();
    } else {
      copied_at = read_lock_file();
      region = load(inspection.kept.get());
    }
  }
  const std::shared_ptr<Engine>& engine = Handles::shared_engine(*region);
  require_settings(*engine, options_);
  engine->forbid_writes();
  if (copied_at) engine->mark_as_copy();
  if (engine_) earlier_.push_back(engine_);
  engine_ = engine;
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
  if (region) open_region_of(*region).background().start();
  return region;
}

Region ReadOnlyRegion::load(const Mapping* stopped) const {
  Region region =
      open_privately(overlay(open_directory(path_, {.read_only = true}), {.resynchronises = true}));
  const Header& header = Handles::engine(region).header();
  if (stopped != nullptr)
    require_all_durable_commits(*stopped, path_, header.store.identity, header.loaded);
  return region;
}

}  // namespace shmtx::detail
