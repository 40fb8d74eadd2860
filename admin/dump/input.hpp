// A stream of text as people save it, turned into UTF-8 and cut into lines or JSON texts.
#pragma once

#include <iconv.h>

#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "admin/dump/json_value.hpp"

namespace shmtx::detail::dump {

/// Of a line, or a JSON text. An object of the largest size takes at most 96 MiB as a string.
inline constexpr std::size_t most_line_bytes = std::size_t{128} << 20;

/// Fills some of the room, and returns how much. 0 is the end.
using Source = std::function<std::size_t(std::span<char>)>;

/// Takes UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and lines that end in LF,
/// CRLF or CR. What it gives out lasts until the next call.
class Input {
 public:
  explicit Input(Source source) : source_(std::move(source)) {}

  /// The line to name in an error. 0 where none is to blame.
  std::uint64_t line = 0;

  /// Steps over white space, and shows at least one byte of what follows. Empty at the end.
  std::string_view peek();
  std::optional<std::string_view> next_line();

  /// The next of a series of JSON texts, or of the items of one array. Null after the last.
  const JsonValue* next_json();
  /// The text that it came from.
  std::string_view json_text() const { return json_text_; }

 private:
  /// How JSON texts are set apart.
  enum class Layout { unknown, lines, indented, array, ended };

  std::string_view rest() const { return std::string_view{buffer_}.substr(start_); }
  bool read_more();
  bool read_raw(std::string& into);
  void start();
  void convert();
  std::string_view take(std::size_t size);
  /// The offset in `rest()` of the end of its first line.
  std::size_t end_of_line();
  std::size_t end_of_json();
  Layout choose_layout();
  bool reach_next_item(bool is_first);

  Source source_;
  std::string buffer_;
  std::size_t start_ = 0;
  std::uint64_t lines_taken_ = 0;
  char line_end_ = '\n';
  bool started_ = false;
  bool ended_ = false;

  std::unique_ptr<void, int (*)(iconv_t)> converter_{nullptr, ::iconv_close};
  std::string unconverted_;
  bool is_ill_formed_ = false;

  Layout layout_ = Layout::unknown;
  JsonParser parser_;
  std::string_view json_text_;
};

}  // namespace shmtx::detail::dump
