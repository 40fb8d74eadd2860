#include "admin/dump/input.hpp"

#include <algorithm>

namespace shmtx::detail::dump {
namespace {

constexpr std::size_t read_bytes = 64 << 10;
constexpr std::string_view white_space = " \t\r\n";
constexpr std::string_view byte_order_mark = "\xef\xbb\xbf";

/// Null for UTF-8. Every format starts with ASCII, so zeros give the others away without a mark.
const char* encoding_of(std::string_view text) {
  if (text.size() < 4) return nullptr;
  const auto zero = [&](std::size_t i) { return text[i] == '\0'; };
  const bool little = text.starts_with("\xff\xfe") || (!zero(0) && zero(1));
  if (little) return zero(2) && zero(3) ? "UTF-32LE" : "UTF-16LE";
  if (text.starts_with("\xfe\xff") || (zero(0) && !zero(1))) return "UTF-16BE";
  return zero(0) && !zero(3) ? "UTF-32BE" : nullptr;
}

}  // namespace

bool Input::read_raw(std::string& into) {
  if (ended_) return false;
  const std::size_t size = into.size();
  into.resize(size + read_bytes);
  into.resize(size + source_({into.data() + size, read_bytes}));
  ended_ = into.size() == size;
  return !ended_;
}

void Input::start() {
  started_ = true;
  while (buffer_.size() < read_bytes && read_raw(buffer_)) continue;
  if (const char* encoding = encoding_of(buffer_)) {
    iconv_t converter = ::iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) == -1) {
      refuse("this system cannot read {}; save the file as UTF-8", encoding);
    }
    converter_.reset(converter);
    unconverted_ = std::exchange(buffer_, {});
    convert();
  }
  if (buffer_.find('\n') == std::string::npos && buffer_.find('\r') < buffer_.size() - 1)
    line_end_ = '\r';
}

void Input::convert() {
  char* from = unconverted_.data();
  std::size_t left = unconverted_.size();
  std::size_t room = 2 * left;
  buffer_.resize(buffer_.size() + room);
  char* to = buffer_.data() + buffer_.size() - room;
  const std::size_t result = ::iconv(converter_.get(), &from, &left, &to, &room);
  is_ill_formed_ = result == static_cast<std::size_t>(-1) && errno == EILSEQ;
  buffer_.resize(buffer_.size() - room);
  unconverted_.erase(0, unconverted_.size() - left);
}

bool Input::read_more() {
  buffer_.erase(0, std::exchange(start_, 0));
  if (buffer_.size() > most_line_bytes) {
    line = lines_taken_ + 1;
    fail(Errc::limit_exceeded, "it has over {} MiB, which is the limit", most_line_bytes >> 20);
  }
  if (!started_) {
    start();
    return !buffer_.empty() || !unconverted_.empty();
  }
  if (!converter_) return read_raw(buffer_);
  if (!is_ill_formed_ && read_raw(unconverted_)) {
    convert();
    return true;
  }
  if (unconverted_.empty()) return false;
  line = lines_taken_ + 1 + static_cast<std::uint64_t>(std::ranges::count(buffer_, line_end_));
  refuse("the file starts as UTF-16 or UTF-32, but here it is not");
}

std::string_view Input::take(std::size_t size) {
  const std::string_view taken = rest().substr(0, size);
  start_ += taken.size();
  for (std::size_t at = 0; (at = taken.find(line_end_, at)) != std::string_view::npos; ++at)
    ++lines_taken_;
  return taken;
}

std::string_view Input::peek() {
  for (;;) {
    take(rest().find_first_not_of(white_space));
    if (rest().size() < byte_order_mark.size() && read_more()) continue;
    // Files that were joined have a mark in the middle.
    if (!rest().starts_with(byte_order_mark)) break;
    take(byte_order_mark.size());
  }
  if (!rest().empty()) line = lines_taken_ + 1;
  return rest();
}

std::size_t Input::end_of_line() {
  for (std::size_t searched = 0;;) {
    const std::size_t end = rest().find(line_end_, searched);
    if (end != std::string_view::npos) return end;
    searched = rest().size();
    if (!read_more()) return searched;
  }
}

std::optional<std::string_view> Input::next_line() {
  const std::size_t end = end_of_line();
  if (rest().empty()) return std::nullopt;
  line = lines_taken_ + 1;
  std::string_view text = take(end + 1).substr(0, end);
  while (text.ends_with('\r')) text.remove_suffix(1);
  return text;
}

// Only finds where a well-formed text would end. The parser judges it.
std::size_t Input::end_of_json() {
  std::size_t depth = 0;
  bool in_string = false;
  bool escaped = false;
  for (std::size_t at = 0;; ++at) {
    while (start_ + at == buffer_.size()) {
      if (!read_more()) return at;
    }
    const char letter = buffer_[start_ + at];
    if (in_string) {
      if (letter == line_end_) return at + 1;
      in_string = escaped || letter != '"';
      escaped = !escaped && letter == '\\';
    } else if (letter == '"') {
      in_string = true;
    } else if (letter == '{' || letter == '[') {
      if (++depth > most_json_levels) return at + 1;
    } else if (depth == 0 && (letter == ',' || letter == ']' || letter == '}')) {
      return std::max<std::size_t>(at, 1);
    } else if ((letter == '}' || letter == ']') && --depth == 0) {
      return at + 1;
    }
  }
}

Input::Layout Input::choose_layout() {
  if (peek().starts_with('[')) {
    take(1);
    return Layout::array;
  }
  const std::size_t end = end_of_line();
  const std::string_view first = rest().substr(0, end);
  return first.find_last_not_of(white_space) == 0 ? Layout::indented : Layout::lines;
}

bool Input::reach_next_item(bool is_first) {
  if (peek().starts_with(']')) {
    take(1);
    if (!peek().empty()) refuse("there is more after the end of the array");
    return false;
  }
  if (!is_first && !rest().empty()) {
    if (!rest().starts_with(',')) refuse("a comma or the end of the array is missing");
    take(1);
  }
  if (peek().empty()) refuse("the input ends inside the array; it may have been cut short");
  return true;
}

const JsonValue* Input::next_json() {
  const bool is_first = layout_ == Layout::unknown;
  if (is_first) layout_ = choose_layout();
  if (layout_ == Layout::array && !reach_next_item(is_first)) layout_ = Layout::ended;
  if (layout_ == Layout::ended || peek().empty()) return nullptr;
  json_text_ = take(layout_ == Layout::lines ? end_of_line() : end_of_json());
  try {
    return &parser_.parse(json_text_);
  } catch (const Error&) {
    line += static_cast<std::uint64_t>(
        std::ranges::count(json_text_.substr(0, parser_.stopped_at()), line_end_));
    throw;
  }
}

}  // namespace shmtx::detail::dump
