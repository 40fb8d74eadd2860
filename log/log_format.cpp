#include "log/log_format.hpp"

#include <algorithm>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

struct LogHeader {
  static constexpr std::uint64_t expected_magic = magic_number("SHMTXLOG");

  std::uint64_t magic;
  std::uint32_t version;
  std::uint32_t file_number;
  std::uint64_t identity;
  std::uint64_t size;
  std::uint64_t checksum;
};
static_assert(sizeof(LogHeader) == 40);

struct GroupHeader {
  static constexpr std::uint64_t expected_magic = magic_number("SHMTXGRP");

  std::uint64_t magic;
  std::uint64_t epoch;
  /// Also the group's stamp: all commits up to here were durable before the group was written.
  Timestamp begin;
  Timestamp end;
  std::uint64_t offset;
  std::uint64_t change_bytes;
  std::uint64_t change_checksum;
  std::uint64_t checksum;
};
static_assert(sizeof(GroupHeader) == 64);

std::uint64_t seed_of(const LogKey& key) { return key.identity + key.file_number; }

/// Of any epoch.
std::optional<GroupHeader> group_header_at(Bytes contents, std::uint64_t at, const LogKey& key) {
  const auto header = load<GroupHeader>(&contents[at]);
  if (header.magic != GroupHeader::expected_magic ||
      header.checksum != own_checksum(header, seed_of(key)) || header.end < header.begin ||
      header.change_bytes >= space_bytes) {
    return std::nullopt;
  }
  return header;
}

bool is_blank(Bytes page) {
  return page.front() == std::byte{0} && std::memcmp(page.data(), &page[1], page.size() - 1) == 0;
}

/// The part of a log that is in memory. One read of a whole log would keep the disk from commits
/// for its length, and most of what it brought would be padding.
class LogWindow {
 public:
  LogWindow(const File& file, std::uint64_t size) : file_(file), size_(size) {}

  /// Whole pages, valid until the next call. Nothing if the log ends before they do.
  std::optional<Bytes> read(std::uint64_t offset, std::uint64_t length) {
    if (offset + length > size_) return std::nullopt;
    if (offset < start_ || offset + length > start_ + contents_.size()) {
      const std::uint64_t wanted = std::min(std::max(length, log_read_bytes), size_ - offset);
      if (buffer_.size() < wanted) buffer_ = PageBuffer::for_direct_io(wanted);
      start_ = offset;
      contents_ = buffer_.bytes().first(file_.read_stored(offset, buffer_.bytes().first(wanted)));
      if (contents_.size() < length) return std::nullopt;
    }
    return contents_.subspan(offset - start_, length);
  }

 private:
  const File& file_;
  std::uint64_t size_;
  PageBuffer buffer_;
  std::uint64_t start_ = 0;
  Bytes contents_;
};

/// Nothing if they are torn or damaged.
std::optional<Bytes> read_changes(LogWindow& log, const GroupHeader& header) {
  const std::optional<Bytes> pages =
      log.read(header.offset, encoded_group_bytes(header.change_bytes));
  if (!pages) return std::nullopt;
  const Bytes changes = pages->subspan(sizeof(GroupHeader), header.change_bytes);
  if (checksum(changes) != header.change_checksum || !is_well_formed(changes)) return std::nullopt;
  return changes;
}

}  // namespace

void write_log_header(File& file, const LogKey& key, std::uint64_t size, WriteMode mode) {
  LogHeader header{LogHeader::expected_magic, format_version, key.file_number, key.identity, size};
  header.checksum = own_checksum(header);
  const PageBuffer page = PageBuffer::for_direct_io(page_bytes);
  store(page.data(), header);
  file.write(0, page.bytes(), mode);
}

std::uint64_t read_log_header(const File& file, const LogKey& key) {
  const std::uint64_t actual = file.size();
  const PageBuffer page = PageBuffer::for_direct_io(page_bytes);
  if (actual >= page_bytes) file.read_stored(0, page.bytes());
  const auto header = load<LogHeader>(page.data());
  if (header.magic != LogHeader::expected_magic || header.checksum != own_checksum(header) ||
      header.size < first_group_offset || header.size % page_bytes != 0) {
    fail_corrupt(file.path(), 0, "the log's header is not whole");
  }
  if (header.version > format_version) fail_newer_format(file.path(), header.version);
  if (header.identity != key.identity || header.file_number != key.file_number) {
    fail_corrupt(file.path(), 0, "this is another log than the image expects");
  }
  if (actual < header.size) {
    fail_corrupt(file.path(), actual, fmt::format("the file had {} bytes", header.size));
  }
  return header.size;
}

std::uint64_t encoded_group_bytes(std::uint64_t change_bytes) {
  return round_up(change_bytes + 2 * sizeof(GroupHeader), page_bytes);
}

void encode_group(const Group& group, const LogKey& key, std::uint64_t offset,
                  MutableBytes target) {
  std::byte* const changes = target.data() + sizeof(GroupHeader);
  std::byte* const trailer = target.data() + target.size() - sizeof(GroupHeader);
  std::size_t size = 0;
  for (const Bytes list : group.lists) {
    if (!list.empty()) std::memcpy(changes + size, list.data(), list.size());
    size += list.size();
  }
  std::memset(changes + size, 0, static_cast<std::size_t>(trailer - changes) - size);

  GroupHeader header{GroupHeader::expected_magic, key.epoch, group.begin, group.end, offset, size,
                     checksum({changes, size})};
  header.checksum = own_checksum(header, seed_of(key));
  store(target.data(), header);
  store(trailer, header);
}

LogContents find_groups(const File& file, const LogKey& key, std::uint64_t size) {
  LogWindow log{file, size};
  LogContents found;
  std::uint64_t at = first_group_offset;
  std::uint64_t group_end = 0;  // Of the last group whose header was seen.
  while (const std::optional<Bytes> page = log.read(at, page_bytes)) {
    const auto header = group_header_at(*page, 0, key);
    const auto copy = group_header_at(*page, page_bytes - sizeof(GroupHeader), key);
    const bool starts_group = header && header->offset == at;
    if (starts_group) group_end = at + encoded_group_bytes(header->change_bytes);
    if (at >= group_end && !is_blank(*page)) found.stray_pages.push_back(at);

    if (starts_group && header->epoch == key.epoch) {
      FoundGroup& group =
          found.groups.emplace_back(FoundGroup{header->begin, header->end, at, group_end, {}});
      if (const std::optional<Bytes> changes = read_changes(log, *header)) {
        group.changes.emplace(changes->begin(), changes->end());
        at = group.end_offset;
        continue;
      }
    }
    at += page_bytes;
    if (!copy || copy->offset + encoded_group_bytes(copy->change_bytes) != at) continue;
    if (copy->epoch == key.epoch)
      found.groups.push_back({copy->begin, copy->end, copy->offset, at, {}});
    found.stray_pages.erase(std::ranges::lower_bound(found.stray_pages, copy->offset),
                            found.stray_pages.end());
  }
  return found;
}

std::uint64_t verify_groups(const File& file, const LogKey& key, std::uint64_t offset,
                            std::uint64_t end_offset) {
  LogWindow log{file, end_offset};
  for (const std::uint64_t stop = std::min(end_offset, offset + log_read_bytes); offset < stop;) {
    const std::optional<Bytes> page = log.read(offset, page_bytes);
    const auto header = page ? group_header_at(*page, 0, key) : std::nullopt;
    if (!header || header->epoch != key.epoch || header->offset != offset ||
        !read_changes(log, *header)) {
      fail_corrupt(file.path(), offset, "a durable group is not whole");
    }
    offset += encoded_group_bytes(header->change_bytes);
  }
  return offset;
}

}  // namespace shmtx::detail
