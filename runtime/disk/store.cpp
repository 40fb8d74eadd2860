#include "runtime/disk/store.hpp"

#include "shadow/image_reader.hpp"

namespace shmtx::detail {

Store::Store(std::unique_ptr<Directory> directory, StoreState& state, GrowableMemory& used_pages,
             const std::atomic<std::uint32_t>* stopped)
    : directory_(std::move(directory)),
      state_(state),
      files_(*directory_),
      image_(files_.image, state.image, used_pages),
      wal_(files_.logs(), state.log, image_),
      intention_list_(files_.intentions, image_),
      shadow_paging_(image_),
      automatic_(wal_, state.bulk_bytes) {
  for (std::size_t i = 0; i < region_file_count; ++i) {
    SharedFile& file = *files_.all()[i];
    file.stop_when(stopped);
    file.track_writers_in(state.unfinished_writes[i]);
    file->count_into(state.io);
  }
}

void Store::defer_signals() {
  for (SharedFile* file : files_.all()) file->defer_signals();
}

CommitStrategy& Store::strategy() {
  switch (static_cast<Strategy>(state_.settings.strategy)) {
    case Strategy::wal:
      return wal_;
    case Strategy::intention_list:
      return intention_list_;
    case Strategy::shadow_paging:
      return shadow_paging_;
    case Strategy::automatic:
      break;
  }
  return automatic_;
}

void Store::close(Deadline deadline) {
  strategy().drain(deadline);
  ImageUpdate update{image_, deadline};
  Root closed = update.root();
  closed.closed = 1;
  update.publish(closed);
  update.seal();
}

// With both roots at `position` no recovery needs any group of the logs, so they start afresh.
void Store::heal(const LeafSource& source, Timestamp position, Deadline deadline) {
  require_files();
  wal_.heal_headers(deadline);
  intention_list_.heal(source, position, deadline);
  wal_.drain(deadline);
  wal_.blank(deadline);
  require_files();
}

void Store::drop_spare_room() {
  const ImageUpdate update{image_, {}};
  std::uint64_t pages = root_pages;
  for (const Tree& tree : update.root().trees) {
    walk_tree(update.file(), tree, [&](PageRef ref, std::uint64_t, std::uint64_t) {
      pages = std::max(pages, raw(ref.page) + 1);
    });
  }
  files_.image->truncate(pages * page_bytes);
  files_.image->force();
}

std::uint64_t Store::disk_bytes() {
  std::uint64_t total = 0;
  for (const SharedFile* file : files_.all()) total += (*file)->size();
  return total;
}

void Store::require_files() {
  for (std::size_t i = 0; i < region_file_count; ++i) {
    const File& file = **files_.all()[i];
    const bool another =
        file.inode() != 0 && state_.inodes[i] != 0 && file.inode() != state_.inodes[i];
    if (another || file.is_removed()) {
      fail(Errc::corrupt, "{} was renamed, replaced or removed while in use{}",
           quote_path(file.path()), damage_advice);
    }
  }
}

void Store::verify_logs(Deadline deadline) {
  const Fence list_fence{files_.intentions, deadline};
  const ImageUpdate update = intention_list_.hold_image(deadline);
  PageList::read(*files_.intentions, update.root());
  for (std::uint32_t i = 0; i < log_count; ++i) {
    read_log_header(**files_.logs()[i], {state_.identity, state_.log.epoch, i});
  }
  wal_.read_unfolded(update.root().position);
}

void Store::verify_image(Deadline deadline, Progress progress) {
  const ImageUpdate update = intention_list_.hold_image(deadline);
  if (const auto offset = read_newest_root(update.file()).damaged_offset) {
    fail_corrupt(update.file().path(), *offset, "a root block is not whole");
  }
  ImageReader{update.file(), update.root()}.verify(progress);
}

}  // namespace shmtx::detail
