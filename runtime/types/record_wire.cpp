#include <shmtx/detail/record_wire.hpp>
#include <utility>

#include "base/fail.hpp"

namespace shmtx::detail {

void RecordWriter::grow(std::size_t size) {
  const std::string_view written = bytes();
  // A head asks for a little more room than it uses.
  if (written.size() + size > limits::object_bytes + sizeof(Head)) {
    fail(Errc::limit_exceeded, "a record has over {} bytes, which is the limit; split it",
         limits::object_bytes);
  }
  const std::size_t capacity = 2 * (written.size() + size);
  auto larger = std::make_unique_for_overwrite<char[]>(capacity);
  at_ = std::ranges::copy(written, larger.get()).out;
  large_ = std::move(larger);
  begin_ = large_.get();
  end_ = begin_ + capacity;
}

void RecordWriter::fail_depth() {
  fail(Errc::limit_exceeded,
       "records are nested over {} deep, which is the limit; link them by key",
       limits::record_depth);
}

FieldTag RecordReader::tag() {
  std::uint32_t found = 0;
  if (left() < tag_bytes) {
    fail();
  } else {
    std::memcpy(&found, std::exchange(at_, at_ + tag_bytes), tag_bytes);
  }
  return FieldTag{found};
}

void RecordReader::skip(std::size_t levels) {
  const Head read = head();
  if (levels == 0 || read.wire == Wire::invalid) return fail();
  if (read.wire == Wire::bytes) text(read);
  if (read.wire < Wire::list) return;
  for (std::size_t items = count(read, read.wire); items > 0 && !failed_; --items) {
    if (read.wire == Wire::record) tag();
    if (read.wire == Wire::dictionary) skip(levels - 1);
    skip(levels - 1);
  }
}

std::string_view RecordReader::skip_value() {
  // Between one record and the next inside it there may be a few lists.
  constexpr std::size_t most_levels = 16 * limits::record_depth;
  const char* start = at_;
  skip(most_levels);
  return {start, static_cast<std::size_t>(at_ - start)};
}

void RecordReader::skip_field() {
  skipped_ = true;
  tag();
  skip_value();
}

}  // namespace shmtx::detail
