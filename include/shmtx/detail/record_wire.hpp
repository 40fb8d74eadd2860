// The bytes of a record. Every value says how long it is, so a reader can step over fields that it
// does not know. docs/formats.md has the format.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include <shmtx/limits.hpp>

namespace shmtx::detail {

/// What a value's head is followed by. These values are stored on disk.
enum class Wire : std::uint8_t {
  natural,     ///< Nothing. The value is the head's number.
  negative,    ///< Nothing. The value is -1 minus the number.
  floating,    ///< Nothing. The number is the value's bits.
  bytes,       ///< That many bytes.
  list,        ///< That many values.
  dictionary,  ///< That many keys, each with its value.
  record,      ///< That many tags, each with its value.
  invalid,
};

struct Head {
  Wire wire;
  std::uint64_t number;
};

/// A hash of a field's name.
enum class FieldTag : std::uint32_t {};
inline constexpr std::size_t tag_bytes = 3;
inline constexpr std::uint32_t tag_mask = (1U << 8 * tag_bytes) - 1;

/// A smaller number is part of the head's first byte. Otherwise that byte says how many follow.
inline constexpr unsigned first_long_number = 24;

class RecordWriter {
 public:
  RecordWriter() = default;
  RecordWriter(const RecordWriter&) = delete;
  RecordWriter& operator=(const RecordWriter&) = delete;
  ~RecordWriter() = default;

  std::string_view bytes() const { return {begin_, static_cast<std::size_t>(at_ - begin_)}; }

  void head(Wire wire, std::uint64_t number) {
    char* at = room(1 + sizeof number);
    const unsigned kind = static_cast<unsigned>(wire) << 5;
    if (number < first_long_number) {
      *at = static_cast<char>(kind | number);
      at_ = at + 1;
      return;
    }
    const unsigned length = (static_cast<unsigned>(std::bit_width(number)) + 7) / 8;
    *at = static_cast<char>(kind | (first_long_number - 1 + length));
    std::memcpy(at + 1, &number, sizeof number);
    at_ = at + 1 + length;
  }

  void tag(FieldTag field) {
    char* at = room(sizeof field);
    std::memcpy(at, &field, sizeof field);
    at_ = at + tag_bytes;
  }

  /// Bytes that are already encoded.
  void append(std::string_view encoded) {
    at_ = std::copy_n(encoded.data(), encoded.size(), room(encoded.size()));
  }

  void text(std::string_view value) {
    head(Wire::bytes, value.size());
    append(value);
  }

  /// These go round the fields of each record. The first throws `limit_exceeded`.
  void enter_record(std::size_t fields) {
    if (++depth_ > limits::record_depth) fail_depth();
    head(Wire::record, fields);
  }
  void leave_record() { --depth_; }

 private:
  char* room(std::size_t size) {
    if (size > static_cast<std::size_t>(end_ - at_)) [[unlikely]]
      grow(size);
    return at_;
  }
  void grow(std::size_t size);
  [[noreturn]] static void fail_depth();

  std::array<char, 256> small_;
  std::unique_ptr<char[]> large_;
  char* begin_ = small_.data();
  char* at_ = begin_;
  char* end_ = begin_ + small_.size();
  std::size_t depth_ = 0;
};

/// Takes any bytes. After the first that do not fit it has `failed`, and gives only zeros and
/// nothing, so callers need to look just once, at the end.
class RecordReader {
 public:
  explicit RecordReader(std::string_view bytes) : at_(bytes.data()), end_(at_ + bytes.size()) {}

  bool failed() const { return failed_; }
  /// Whether it has stepped over a field that the program's type lacks.
  bool has_skipped() const { return skipped_; }
  const char* position() const { return at_; }

  void fail() {
    failed_ = true;
    at_ = end_;
  }

  Head head() {
    if (at_ == end_) [[unlikely]]
      return fail_head();
    const auto first = static_cast<unsigned char>(*at_++);
    Head read{static_cast<Wire>(first >> 5), first & 31U};
    if (read.number < first_long_number) return read;
    const std::size_t length = read.number - (first_long_number - 1);
    if (left() >= sizeof read.number) [[likely]] {
      std::memcpy(&read.number, at_, sizeof read.number);
      read.number &= ~std::uint64_t{0} >> (64 - 8 * length);
    } else {
      if (length > left()) return fail_head();
      read.number = 0;
      std::memcpy(&read.number, at_, length);
    }
    at_ += length;
    return read;
  }

  /// The number of things that follow a head, which must be of that sort. Each takes at least a
  /// byte, so a damaged count cannot ask for much memory.
  std::size_t count(Head read, Wire expected) {
    if (read.wire == expected && read.number <= left()) [[likely]]
      return read.number;
    fail();
    return 0;
  }
  std::size_t count(Wire expected) { return count(head(), expected); }

  std::string_view text(Head read) {
    const std::size_t size = count(read, Wire::bytes);
    at_ += size;
    return {at_ - size, size};
  }
  std::string_view text() { return text(head()); }

  /// Takes the next tag only if it is this one.
  bool take_tag(FieldTag expected) {
    // A value follows every tag, so there is a fourth byte.
    std::uint32_t found = 0;
    if (left() < sizeof found) return false;
    std::memcpy(&found, at_, sizeof found);
    if (FieldTag{found & tag_mask} != expected) return false;
    at_ += tag_bytes;
    return true;
  }
  FieldTag tag();

  /// Returns the number of its fields.
  std::size_t enter_record() {
    if (++depth_ > limits::record_depth) fail();
    return count(Wire::record);
  }
  void leave_record() { --depth_; }

  /// Steps over a value, and returns its bytes.
  std::string_view skip_value();
  void skip_field();

 private:
  std::size_t left() const { return static_cast<std::size_t>(end_ - at_); }
  Head fail_head() {
    fail();
    return {Wire::invalid, 0};
  }
  void skip(std::size_t levels);

  const char* at_;
  const char* end_;
  std::size_t depth_ = 0;
  bool failed_ = false;
  bool skipped_ = false;
};

/// For `update`. `stored` has fields that the program does not know, `before` is what the program
/// made of it, and `after` is that once changed. Writes `after`, with those fields put back.
void keep_unknown_fields(std::string_view stored, std::string_view before, std::string_view after,
                         RecordWriter& out);

}  // namespace shmtx::detail
