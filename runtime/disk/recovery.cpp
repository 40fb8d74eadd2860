// After a kill or a failed write the page cache may show more than the disk has. So recovery first
// brings the two level. It makes each thing durable before it builds on it, and can itself be cut
// off anywhere.
//
// | Found                                    | Done                                              |
// |------------------------------------------|---------------------------------------------------|
// | a complete intention list for this root  | forced again, then applied in place               |
// | an incomplete list, or a torn last group | dropped and reported                              |
// | one root block damaged                   | the other is used; reported unless that is closed |
// | log groups beyond the root               | folded into the image by shadow paging            |
// | a gap in the log below a later stamp     | `corrupt`                                         |
#include "runtime/disk/store.hpp"
#include "shadow/image_reader.hpp"

namespace shmtx::detail {
namespace {

/// The second closed root is written only once all before it has been forced with success, so the
/// cache of such an image can be trusted, and a cold open need not wait for the disk.
bool was_closed_cleanly(const File& image) {
  try {
    return read_newest_root(image).both_closed;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

NewestRoot Store::finish_intention_list(std::string& dropped) {
  const NewestRoot newest = read_newest_root(*files_.image);
  const PageList::Found found = PageList::read(*files_.intentions, newest.root);
  dropped = found.dropped;
  if (!found.list) return newest;
  files_.intentions->write(0, found.list->bytes(), WriteMode::forced);
  found.list->apply(*files_.image);
  return read_newest_root(*files_.image);
}

LogReplay Store::read_logs(const Root& root, const RecoveryOptions& options, std::string& dropped) {
  LogReplay replay{root.position};
  bool unbounded = false;
  for (std::uint32_t i = 0; i < log_count; ++i) {
    const File& log = **files_.logs()[i];
    const LogKey key{root.identity, root.epoch, i};
    std::uint64_t size = log.size() / page_bytes * page_bytes;
    try {
      size = read_log_header(log, key);
    } catch (const Error& error) {
      if (!options.salvage || error.code() != Errc::corrupt) throw;
      survived_damage_.emplace_back(error.what());
      unbounded = root.closed == 0;
    }
    state_.log.files[i].size = size;
    if (root.closed == 0) replay.add(log, key, size);
  }
  replay.finish();
  if (!replay.dropped().empty()) dropped = replay.dropped();
  try {
    replay.require_whole();
  } catch (const Error& error) {
    if (!options.salvage) throw;
    survived_damage_.emplace_back(error.what());
    dropped = fmt::format("commits {} to {}", raw(replay.end()) + 1, raw(replay.latest_seen()));
  }
  if (unbounded) add_loss(dropped, hidden_commits);
  return replay;
}

void Store::recover(const RecoveryOptions& options, FunctionRef<void(const Root&)> load) {
  // Whoever wrote before us is dead or has lost the right to write. Once we have had each fence,
  // their writes have landed.
  for (SharedFile* file : files_.all()) {
    const Fence fence{*file, options.deadline};
    if (file != &files_.image || !was_closed_cleanly(**file)) (*file)->resynchronise();
    (*file)->reallocate();
  }
  directory_->sync();

  std::string dropped;
  const NewestRoot newest = finish_intention_list(dropped);
  const Root& found = newest.root;
  const std::optional<std::uint64_t> damaged_offset = newest.damaged_offset;
  if (damaged_offset) {
    survived_damage_.push_back(fmt::format("the root block at offset {} of {} is damaged",
                                           *damaged_offset, quote_path(image_file().path())));
  }
  const LogReplay replay = read_logs(found, options, dropped);
  if (damaged_offset && found.closed == 0 && dropped.empty()) {
    dropped =
        fmt::format("any commits after {}, since {}", raw(replay.end()), survived_damage_.front());
  }

  const SortedChanges changes{replay.lists()};
  image_.adopt(found);
  image_.reserve({std::max(found.extents()[0], changes.extents()[0]),
                  std::max(found.extents()[1], changes.extents()[1])});
  ImageUpdate update{image_, options.deadline};
  if (!replay.lists().empty()) {
    // The older root is about to go, and a salvage would need it if this one's pages are damaged.
    if (newest.has_other_trees) ImageReader{image_file(), found}.verify([](double) {});
    update.publish(found);
    Root folded = update.root();
    folded.position = replay.end();
    update.copy_on_write(changes, folded);
  }
  // Before the older root is written over: if this finds damage, a salvage may need that one.
  load(update.root());

  Root root = update.root();
  // Each format is the one before with more to it, so this is all that a migration takes. It is
  // durable before any commit, and from then on older releases refuse the region.
  root.version = format_version;
  root.closed = 0;
  ++root.epoch;
  if (options.strategy) root.settings.strategy = static_cast<std::uint8_t>(*options.strategy);
  if (options.deadlock_policy) {
    root.settings.deadlock_policy = static_cast<std::uint8_t>(*options.deadlock_policy);
  }
  update.publish(root);
  update.seal();

  for (std::size_t i = 0; i < region_file_count; ++i)
    state_.inodes[i] = (*files_.all()[i])->inode();
  state_.identity = state_.log.identity = root.identity;
  state_.settings = root.settings;
  state_.bulk_bytes = options.tuning.bulk_bytes;
  state_.log.epoch = root.epoch;
  state_.log.least_limit_bytes = options.tuning.log_limit_bytes;
  for (LogState::PerFile& log : state_.log.files) {
    log.end_offset = first_group_offset;
    log.end = root.position;
  }
  dropped.copy(state_.dropped_tail.data(), state_.dropped_tail.size() - 1);
}

}  // namespace shmtx::detail
