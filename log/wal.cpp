#include "log/wal.hpp"

#include <algorithm>

#include "shadow/shadow_paging.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t greatest_limit_bytes = 256 << 20;
constexpr std::uint64_t growth_step_bytes = 4 << 20;
constexpr std::uint64_t zeros_bytes = 256 << 10;
/// Groups this large gain less from zeros ahead of them than the zeros cost.
constexpr std::uint64_t large_group_bytes = 128 << 10;
constexpr std::size_t kept_buffer_bytes = 4 << 20;

/// A forced write into blocks that were written before needs no change to the file's metadata.
void write_zeros(File& file, std::uint64_t from, std::uint64_t to) {
  if (from >= to) return;
  const PageBuffer zeros = PageBuffer::for_direct_io(std::min(to - from, zeros_bytes));
  std::vector<Write> writes;
  for (; from < to; from += zeros.size()) {
    writes.push_back({from, zeros.bytes().first(std::min(to - from, zeros.size()))});
  }
  file.write(writes, WriteMode::cached);
}

}  // namespace

void Wal::format(File& file, const LogKey& key, std::uint64_t size) {
  file.allocate(size);
  write_log_header(file, key, size, WriteMode::cached);
  write_zeros(file, first_group_offset, size);
}

// The size at which a log counts as full. A checkpoint may rewrite the whole image, so a larger
// image gets larger logs and thus fewer checkpoints.
std::uint64_t Wal::limit_bytes() const {
  const std::uint64_t share = image_.live_bytes() / 2 / growth_step_bytes * growth_step_bytes;
  return std::max(state_.least_limit_bytes, std::min(share, greatest_limit_bytes));
}

Timestamp Wal::end() const {
  return std::max(state_.files[0].end.load(), state_.files[1].end.load());
}

Strategy Wal::commit(const Group& group, Deadline deadline) {
  if (append(group, deadline)) return Strategy::wal;
  bypass(group, deadline);
  return Strategy::shadow_paging;
}

void Wal::seal(Deadline deadline) {
  const auto oversized = [&](const LogState::PerFile& file) {
    return file.size > 2 * limit_bytes();
  };
  if (end() <= image_.position() || std::ranges::any_of(state_.files, oversized) ||
      !append({end(), end(), {}}, deadline)) {
    drain(deadline);
  }
}

void Wal::drain(Deadline deadline) {
  if (end() > image_.position()) bypass({end(), end(), {}}, deadline);
  image_.seal(deadline);
  for (std::uint32_t file = 0; file < log_count; ++file) rewind(file, 0, deadline);
}

bool Wal::wants_checkpoint() const {
  return state_.files[1 - state_.active].end > image_.sealed_position();
}

void Wal::checkpoint(Deadline deadline) {
  ImageUpdate update{image_, deadline};
  // The flusher may switch logs while we look. But it cannot switch to a log that has not been
  // folded into the image. So if `closed` has unfolded commits and is still inactive after we have
  // read its end, it stays as it is for as long as we hold the image.
  const std::uint32_t closed = 1 - state_.active;
  const Timestamp closed_end = state_.files[closed].end;
  if (closed_end > update.root().position && state_.active != closed) {
    LogReplay replay{update.root().position};
    replay.add(**files_[closed], key(closed), state_.files[closed].end_offset);
    replay.finish();
    replay.require_whole(closed_end);
    shadow_group(update, {update.root().position, replay.end(), replay.lists()});
    ++state_.checkpoints;
  }
  update.seal();
}

LogReplay Wal::read_unfolded(Timestamp image_position) const {
  LogReplay replay{image_position};
  Timestamp least{};
  for (std::uint32_t file = 0; file < log_count; ++file) {
    const Timestamp file_end = state_.files[file].end;
    if (file_end <= image_position) continue;
    least = std::max(least, file_end);
    replay.add(**files_[file], key(file), state_.files[file].end_offset);
  }
  replay.finish();
  replay.require_whole(least);
  return replay;
}

void Wal::heal_headers(Deadline deadline) {
  for (std::uint32_t file = 0; file < log_count; ++file) {
    const Fence fence{*files_[file], deadline};
    File& log = **files_[file];
    log.allocate(state_.files[file].size);
    log.reallocate();
    log.force();
    write_log_header(log, key(file), state_.files[file].size, WriteMode::forced);
  }
}

void Wal::blank(Deadline deadline) {
  for (std::uint32_t file = 0; file < log_count; ++file) {
    const Fence fence{*files_[file], deadline};
    write_zeros(**files_[file], first_group_offset, state_.files[file].size);
    (*files_[file])->force();
  }
}

void Wal::bypass(const Group& group, Deadline deadline) {
  ImageUpdate update{image_, deadline};
  const LogReplay replay = read_unfolded(update.root().position);
  std::vector<Bytes> lists = replay.lists();
  lists.insert(lists.end(), group.lists.begin(), group.lists.end());
  shadow_group(update, {update.root().position, std::max(replay.end(), group.end), lists});
}

bool Wal::append(const Group& group, Deadline deadline) {
  const std::uint64_t size = encoded_group_bytes(group.size_bytes());
  const std::uint32_t file = choose_file(size, deadline);
  LogState::PerFile& log = state_.files[file];
  const std::uint64_t offset = log.end_offset;

  const Fence fence{*files_[file], deadline};
  if (offset + size > log.size && !grow(file, offset + size, size)) return false;
  if (buffer_.size() < size) buffer_ = PageBuffer::for_direct_io(size);
  const MutableBytes encoded = buffer_.bytes().first(size);
  encode_group(group, key(file), offset, encoded);
  (*files_[file])->write(offset, encoded, WriteMode::forced);
  log.end_offset = offset + size;
  log.end = group.end;
  if (buffer_.size() > kept_buffer_bytes) buffer_ = {};
  return true;
}

std::uint32_t Wal::choose_file(std::uint64_t group_bytes, Deadline deadline) {
  const std::uint32_t active = state_.active;
  const LogState::PerFile& log = state_.files[active];
  if (log.end < image_.position()) {
    // A group has bypassed the log, so the next one would not follow on from the log's last. If
    // recovery had to use the older root, it would meet that gap. So both roots are brought level
    // first, and the log starts afresh.
    image_.seal(deadline);
    rewind(active, group_bytes, deadline);
  }
  if (log.end_offset == first_group_offset || log.end_offset + group_bytes <= limit_bytes()) {
    return active;
  }
  if (wants_checkpoint()) checkpoint(deadline);
  rewind(1 - active, group_bytes, deadline);
  state_.active = 1 - active;
  return 1 - active;
}

// Needs the file's fence.
bool Wal::grow(std::uint32_t file, std::uint64_t needed, std::uint64_t group_bytes) {
  File& log = **files_[file];
  // The file's real size, and not the one in `LogState`: a flusher that died may have promised more
  // in the header, and the file must never be cut shorter than that.
  const std::uint64_t old_size = log.size();
  const std::uint64_t ahead = std::min(needed + std::min(needed, growth_step_bytes), limit_bytes());
  const std::uint64_t size = std::max(needed, ahead);
  try {
    log.allocate(size);
    if (group_bytes < large_group_bytes) write_zeros(log, needed, size);
  } catch (const Error& error) {
    if (error.code() != Errc::no_space) throw;
    log.truncate(old_size);
    return false;
  }
  log.force();
  write_log_header(log, key(file), size, WriteMode::forced);
  state_.files[file].size = size;
  return true;
}

// Starts a log afresh from its first group. Also gives back the room that one very large group
// took. With no group to come, it gives back what the size of the image had allowed as well.
void Wal::rewind(std::uint32_t file, std::uint64_t group_bytes, Deadline deadline) {
  LogState::PerFile& log = state_.files[file];
  ++log.rewinds;
  log.end_offset = first_group_offset;
  const std::uint64_t limit = group_bytes == 0 ? state_.least_limit_bytes : limit_bytes();
  if (log.size <= 2 * std::max(limit, group_bytes)) return;
  const Fence fence{*files_[file], deadline};
  log.size = limit;
  write_log_header(**files_[file], key(file), limit, WriteMode::forced);
  (*files_[file])->truncate(limit);
}

}  // namespace shmtx::detail
