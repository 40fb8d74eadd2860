#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <thread>

#include "base/fail.hpp"

namespace shmtx::tools {

using Json = nlohmann::ordered_json;

/// One line. Bytes that are not UTF-8 become U+FFFD, and all that is not ASCII is escaped.
void print_json(const Json& report);

inline Json text_or_null(const std::string& text) { return text.empty() ? Json{} : Json(text); }

/// Whoever recovers a region must pass this on: the next `open` no longer knows of it.
void print_dropped_tail(const std::string& dropped_tail);

/// To standard error.
void complain(const std::string& message) noexcept;

/// Complains. With `json`, the failure is the report on standard output, and the complaint is left
/// out if it would land in the same place.
void report_failure(bool json, std::string_view code, const std::string& message) noexcept;

/// Throws if standard output could not be written.
void finish_output();

/// Such as "1.5 MiB".
std::string in_units(std::uint64_t bytes);

/// Shows on standard error, if that is a terminal, that long work is going on. Gone when dropped.
class ProgressLine {
 public:
  explicit ProgressLine(std::string activity);

  void operator()(double fraction_done) { percent_ = static_cast<int>(100 * fraction_done); }

 private:
  void draw(const std::stop_token& stop) const;

  std::string activity_;
  std::atomic<int> percent_ = -1;
  std::jthread drawer_;
};

}  // namespace shmtx::tools
