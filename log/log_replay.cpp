#include "log/log_replay.hpp"

#include <algorithm>

namespace shmtx::detail {

void LogReplay::add(const File& file, const LogKey& key, std::uint64_t size) {
  LogContents contents = find_groups(file, key, size);
  for (FoundGroup& group : contents.groups) found_.push_back({std::move(group), &file});
  stray_pages_.emplace_back(&file, std::move(contents.stray_pages));
  if (break_file_ == nullptr) break_file_ = &file;
}

// A flusher that took over from a dead one may have logged its group a second time.
void LogReplay::finish() {
  std::ranges::sort(found_, {}, [](const Located& found) { return found.group.end; });
  for (const auto& [group, file] : found_) {
    latest_stamp_ = std::max(latest_stamp_, group.begin);
    latest_seen_ = group.end;
    if (!group.changes || group.begin > end_ || group.end <= end_) continue;
    lists_.emplace_back(*group.changes);
    end_ = group.end;
    break_file_ = file;
    break_offset_ = group.end_offset;
  }

  const auto first_lost =
      std::ranges::find_if(found_, [&](const Located& found) { return found.group.end > end_; });
  if (first_lost == found_.end()) return look_for_a_headless_group();
  const auto& [group, file] = *first_lost;
  if (file != break_file_ || group.begin <= end_) {
    break_file_ = file;
    break_offset_ = group.begin <= end_ ? group.offset : first_group_offset;
  }
  dropped_ = fmt::format("commits {} to {}, an incomplete group at offset {} of {}", raw(end_) + 1,
                         raw(group.end), group.offset, quote_path(file->path()));
}

// The next group would follow the last one in its log, or start either log afresh. Its first page
// may have been blanked whole, so the second counts too.
void LogReplay::look_for_a_headless_group() {
  for (const auto& [file, strays] : stray_pages_) {
    std::uint64_t after_last = first_group_offset;
    for (const auto& [group, in] : found_) {
      if (in == file && group.end == end_) after_last = std::max(after_last, group.end_offset);
    }
    for (const std::uint64_t start : {after_last, first_group_offset}) {
      const auto stray = std::ranges::lower_bound(strays, start);
      if (stray == strays.end() || *stray > start + page_bytes) continue;
      dropped_ = fmt::format("any commits after {}, what may have been a group at offset {} of {}",
                             raw(end_), start, quote_path(file->path()));
      return;
    }
  }
}

void LogReplay::require_whole(Timestamp least) const {
  if (end_ >= std::max(latest_stamp_, least)) return;
  fail_corrupt(break_file_->path(), break_offset_,
               fmt::format("the log breaks off after commit {}, but {} was durable", raw(end_),
                           raw(std::max(latest_stamp_, least))));
}

}  // namespace shmtx::detail
