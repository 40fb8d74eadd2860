#include "log/log_replay.hpp"

#include <algorithm>

namespace shmtx::detail {

void LogReplay::add(const File& file, const LogKey& key, std::uint64_t size) {
  for (FoundGroup& group : find_groups(file, key, size))
    found_.push_back({std::move(group), &file});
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
  if (first_lost == found_.end()) return;
  const auto& [group, file] = *first_lost;
  if (file != break_file_ || group.begin <= end_) {
    break_file_ = file;
    break_offset_ = group.begin <= end_ ? group.offset : first_group_offset;
  }
  dropped_ = fmt::format("commits {} to {}, an incomplete group at offset {} of {}", raw(end_) + 1,
                         raw(group.end), group.offset, quote_path(file->path()));
}

void LogReplay::require_whole(Timestamp least) const {
  if (end_ >= std::max(latest_stamp_, least)) return;
  fail_corrupt(break_file_->path(), break_offset_,
               fmt::format("the log breaks off after commit {}, but {} was durable", raw(end_),
                           raw(std::max(latest_stamp_, least))));
}

}  // namespace shmtx::detail
