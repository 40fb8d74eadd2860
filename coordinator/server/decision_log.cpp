#include "coordinator/server/decision_log.hpp"

#include "base/assert.hpp"
#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "base/fail.hpp"
#include "base/identity.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr const char* next_log_name = "decisions.next";
constexpr std::uint64_t decision_log_magic = 0x47'4c'44'78'74'6d'68'73;  // "shmtxDLG"
constexpr std::uint64_t decision_log_version = 1;

struct DecisionLogHeader {
  std::uint64_t magic;
  std::uint64_t version;
  LogIdentity log;
  std::uint64_t salt;  ///< Seeds the groups' checksums, and differs from file to file.
  std::uint64_t file_bytes;
  std::uint64_t checksum;
};
static_assert(sizeof(DecisionLogHeader) == 48);

struct DecisionGroupHeader {
  std::uint64_t checksum;  ///< Of the rest of the header, and the records.
  std::uint64_t offset;    ///< Of this header.
  std::uint64_t durable;   ///< All before this offset was durable before the group was written.
  std::uint32_t record_bytes;
  std::uint32_t forced;  ///< If 1, the next group starts on a new page.
};
static_assert(sizeof(DecisionGroupHeader) == 32);

constexpr std::uint64_t decision_group_alignment = 8;

std::uint64_t offset_after(const DecisionGroupHeader& group) {
  return round_up(group.offset + sizeof(group) + group.record_bytes,
                  group.forced != 0 ? page_bytes : decision_group_alignment);
}

/// Appends a group to `output`, and returns the offset of the next.
std::uint64_t encode_group(std::string& output, DecisionGroupHeader group,
                           std::span<const DecisionRecord> records, std::uint64_t salt) {
  const std::size_t start = output.size();
  Encoder encoder{output};
  encoder.put(group);
  for (const DecisionRecord& change : records) encoder.put(change);
  const MutableBytes bytes = std::as_writable_bytes(std::span{output}).subspan(start);
  group.record_bytes = static_cast<std::uint32_t>(bytes.size() - sizeof(group));
  store(bytes.data(), group);
  store(bytes.data(), checksum(bytes.subspan(sizeof(group.checksum)), salt));
  return offset_after(group);
}

std::optional<DecisionGroupHeader> group_at(Bytes file, std::uint64_t offset, std::uint64_t salt) {
  if (offset + sizeof(DecisionGroupHeader) > file.size()) return std::nullopt;
  const auto group = load<DecisionGroupHeader>(&file[offset]);
  const std::uint64_t length = sizeof(group) + group.record_bytes;
  if (group.offset != offset || length > file.size() - offset) return std::nullopt;
  const Bytes covered = file.subspan(offset, length).subspan(sizeof(group.checksum));
  return checksum(covered, salt) == group.checksum ? std::optional{group} : std::nullopt;
}

/// Most of a log is unused room, which this passes a page at a time.
std::size_t last_nonzero(std::string_view contents) {
  const std::string blank(page_bytes, '\0');
  while (contents.ends_with(blank)) contents.remove_suffix(blank.size());
  return contents.find_last_not_of('\0');
}

DecisionLogHeader checked_log_header(Bytes file, const std::filesystem::path& path) {
  if (file.size() < sizeof(DecisionLogHeader)) fail_corrupt(path, file.size(), "it is cut short");
  const auto header = load<DecisionLogHeader>(file.data());
  if (header.magic != decision_log_magic || header.checksum != own_checksum(header)) {
    fail_corrupt(path, 0, "its header is not that of a coordinator's log");
  }
  if (header.version != decision_log_version) {
    fail(Errc::incompatible, "{} has format version {}, and this release reads {}; upgrade shmtx",
         quote_path(path), header.version, decision_log_version);
  }
  if (file.size() < header.file_bytes) fail_corrupt(path, file.size(), "it is cut short");
  return header;
}

}  // namespace

RecoveredDecisions parse_decision_log(std::string_view contents,
                                      const std::filesystem::path& path) {
  const Bytes file = bytes_of_text(contents);
  const DecisionLogHeader header = checked_log_header(file, path);
  RecoveredDecisions result{.decisions = {.log = header.log}};
  std::uint64_t end = sizeof(header);
  while (const auto group = group_at(file, end, header.salt)) {
    Decoder decoder{contents.substr(end + sizeof(*group), group->record_bytes)};
    while (!decoder.at_end()) {
      DecisionRecord change;
      if (!decoder.get(change)) fail_corrupt(path, end, "a record is malformed");
      result.decisions.apply(change);
    }
    end = offset_after(*group);
  }
  if (end == sizeof(header)) fail_corrupt(path, end, "its snapshot fails the checksum");
  const std::size_t last_used = last_nonzero(contents);
  for (std::uint64_t offset = end; offset <= last_used; offset += decision_group_alignment) {
    result.dropped_tail_offset = end;
    const auto later = group_at(file, offset, header.salt);
    if (later && later->durable > end) fail_corrupt(path, end, "a durable group is unreadable");
  }
  return result;
}

std::optional<RecoveredDecisions> read_decision_log(Directory& directory) {
  const std::unique_ptr<File> file = directory.open(decision_log_name, Caching::buffered);
  if (!file) return std::nullopt;
  constexpr std::uint64_t largest = std::uint64_t{4} << 30;
  if (file->size() > largest) fail_corrupt(file->path(), largest, "it is too long for a log");
  std::string contents(file->size(), '\0');
  contents.resize(file->read(0, std::as_writable_bytes(std::span{contents})));
  return parse_decision_log(contents, file->path());
}

DecisionLog::DecisionLog(Directory& directory, const DecisionState& decisions,
                         std::uint64_t room_bytes)
    : directory_(directory), room_bytes_(room_bytes) {
  replace(decisions);
}

void DecisionLog::replace(const DecisionState& decisions) {
  DecisionLogHeader header{
      decision_log_magic, decision_log_version, decisions.log, random_identity(), 0, 0};
  std::string contents(sizeof(header), '\0');
  const std::uint64_t end = encode_group(contents, {.offset = sizeof(header), .forced = 1},
                                         decisions.snapshot(), header.salt);
  header.file_bytes = end + room_bytes_;
  header.checksum = own_checksum(header);
  std::memcpy(contents.data(), &header, sizeof(header));
  contents.resize(header.file_bytes);

  directory_.remove(next_log_name);
  try {
    const std::unique_ptr<File> next = directory_.create(next_log_name, Caching::buffered);
    next->count_into(counters_);
    next->allocate(contents.size());
    // Forcing a block that was written before is faster. Page by page, because the kernel caches a
    // long write in large pieces and would write a whole piece for each later change.
    std::vector<Write> pages;
    for (std::uint64_t offset = 0; offset < contents.size(); offset += page_bytes) {
      pages.push_back({offset, bytes_of_text(contents).subspan(offset, page_bytes)});
    }
    next->write(pages, WriteMode::cached);
    next->force();
    directory_.rename(next_log_name, decision_log_name);
  } catch (const Error&) {
    directory_.remove(next_log_name);
    throw;
  }
  try {
    directory_.sync();
    file_ = directory_.open(decision_log_name, Caching::buffered);
  } catch (const Error& error) {
    throw Error(Errc::io, error.what());  // Never `no_space`: the old file has lost its name.
  }
  if (!file_) fail_system(ENOENT, "open", directory_.path() / decision_log_name);
  file_->count_into(counters_);
  salt_ = header.salt;
  stamped_ = durable_ = records_end_ = end_ = end;
  size_ = header.file_bytes;
}

void DecisionLog::append(std::span<const DecisionRecord> records, WriteMode mode,
                         const DecisionState& decisions) {
  const bool forced = mode == WriteMode::forced;
  std::string group;
  const std::uint64_t next = encode_group(
      group, {.offset = end_, .durable = durable_, .forced = forced ? 1U : 0U}, records, salt_);
  if (next > size_) return replace(decisions);
  file_->write(end_, bytes_of_text(group), WriteMode::cached);
  if (!records.empty()) records_end_ = next;
  end_ = next;
  if (!forced) return;
  file_->force();
  // A successor would not find this file, so all that it held goes into a new one.
  if (file_->is_removed()) return replace(decisions);
  stamped_ = std::exchange(durable_, next);
}

void DecisionLog::seal(const DecisionState& decisions) {
  SHMTX_ASSERT(stamped_ <= durable_ && durable_ <= end_ && end_ <= size_);
  while (stamped_ < records_end_) append({}, WriteMode::forced, decisions);
}

}  // namespace shmtx::detail::two_phase
