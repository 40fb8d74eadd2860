#include "runtime/region/open_region.hpp"

#include "base/futex.hpp"
#include "runtime/disk/loader.hpp"
#include "runtime/transaction/branch_record.hpp"

namespace shmtx::detail {
namespace {

/// So that a stopped process cannot keep this one from closing for ever.
constexpr std::chrono::milliseconds patience_with_others{2000};

}  // namespace

OpenRegion::OpenRegion(std::unique_ptr<Mapping> mapping, std::unique_ptr<Directory> directory)
    : Engine(std::move(mapping), std::move(directory)),
      background_(memory(), store(), group_commit(), [this] { resolve_branches(); }) {}

OpenRegion::~OpenRegion() {
  background_.stop();
  try {
    if (lock_file_) leave();
  } catch (const std::exception&) {
    // To the others, and to the next `open`, this looks like a death, which loses nothing durable.
  }
  background_.keep_promises(true);
}

void OpenRegion::load(const RecoveryOptions& options, std::chrono::milliseconds flush_interval,
                      const BeforeLoading& before_loading) {
  header().flush_interval_ns = std::chrono::nanoseconds{flush_interval}.count();
  header().loaded_ns = now_ns();
  store().recover(options, [&](const Root& root) {
    const ImageReader image{store().image_file(), root};
    if (before_loading) before_loading(root, image);
    for (const ObjectId record :
         load_objects(memory(), allocator(), image, root.position, branch_type)) {
      restore_branch(*this, record);
    }
  });
}

void OpenRegion::enter(std::shared_ptr<const LockFile> lock_file, BranchResolver resolver) {
  lock_file->enter(memory().mapping().address());
  lock_file_ = std::move(lock_file);
  resolver_ = resolver;
  store().defer_signals();
}

void OpenRegion::prepare_for_exit(Deadline deadline) noexcept {
  background_.flush_before_exit(deadline);
  memory().mapping().restore_reports();
}

void OpenRegion::resolve_branches() noexcept {
  if (resolver_ == nullptr || header().branches.count.get() == 0) return;
  try {
    const Context outside_any_body;
    resolver_(Handles::region(std::shared_ptr<OpenRegion>{std::shared_ptr<OpenRegion>{}, this},
                              patience_with_others));
  } catch (...) {
    // The branches stay prepared, and it is called again.
  }
}

void OpenRegion::flush_before_closing() noexcept {
  try {
    if (!lock_file_ || memory().has_stopped()) return;
    group_commit().await_durable(header().commits.clock, Deadline::after(patience_with_others));
  } catch (const std::exception&) {
    // `leave` tries again, if this process turns out to be the last.
  }
}

void OpenRegion::leave() {
  const Mapping& mapping = memory().mapping();
  const LockFile::Hold hold{*lock_file_, Deadline::after(patience_with_others)};
  lock_file_->leave(mapping.address());
  if (lock_file_->is_used_by_others(mapping.address())) return;
  try {
    group_commit().close();
  } catch (const Error& error) {
    // With all commits durable, files that are not closed are only as a crash leaves them.
    if (header().commits.durable < header().commits.clock || header().group_commit.damage_found) {
      memory().fail_stop(Errc::io, error.what());
    }
  }
  // Nothing could ever find this memory again.
  if (lock_file_->is_removed()) header().kept = 0;
}

}  // namespace shmtx::detail
