#include "terminal.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdio>
#include <iostream>

namespace shmtx::tools {

void print_json(const Json& report) {
  fmt::print("{}\n", report.dump(-1, ' ', true, Json::error_handler_t::replace));
}

void print_dropped_tail(const std::string& dropped_tail) {
  if (!dropped_tail.empty()) fmt::print("dropped by recovery: {}\n", dropped_tail);
}

void complain(const std::string& message) noexcept {
  std::fflush(stdout);
  std::fprintf(stderr, "shmtx: %s\n", message.c_str());
}

void report_failure(bool json, std::string_view code, const std::string& message) noexcept {
  try {
    if (json) {
      print_json({{"ok", false}, {"code", code}, {"error", message}});
      finish_output();
      struct stat output{};
      struct stat errors{};
      if (::fstat(STDOUT_FILENO, &output) == 0 && ::fstat(STDERR_FILENO, &errors) == 0 &&
          output.st_dev == errors.st_dev && output.st_ino == errors.st_ino) {
        return;
      }
    }
  } catch (const std::exception&) {
    // Standard error may still work.
  }
  complain(message);
}

void finish_output() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    detail::fail_system(errno, "write to", "standard output");
  }
}

std::string in_units(std::uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  auto amount = static_cast<double>(bytes) / 1024;
  const char* prefix = "KMGTPE";
  for (; amount >= 1024; ++prefix) amount /= 1024;
  return fmt::format("{:.1f} {}iB", amount, *prefix);
}

ProgressLine::ProgressLine(std::string activity) : activity_(std::move(activity)) {
  if (::isatty(STDERR_FILENO) != 0)
    drawer_ = std::jthread{[this](const std::stop_token& stop) { draw(stop); }};
}

void ProgressLine::draw(const std::stop_token& stop) const {
  constexpr std::chrono::milliseconds interval{200};
  const auto started = std::chrono::steady_clock::now();
  std::mutex mutex;
  std::unique_lock lock{mutex};
  std::condition_variable_any sleeper;
  while (!sleeper.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - started;
    const int percent = percent_;
    std::cerr << fmt::format("\r\x1b[K{}: {}{:.0f} s", activity_,
                             percent >= 0 ? fmt::format("{}%, ", percent) : "", elapsed.count());
  }
  std::cerr << "\r\x1b[K";
}

}  // namespace shmtx::tools
