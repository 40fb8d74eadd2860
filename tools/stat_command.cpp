#include <unistd.h>

#include "admin/check.hpp"
#include "commands.hpp"
#include "stat_formats.hpp"

namespace shmtx::tools {
namespace {

struct StatArguments {
  std::string directory;
  bool json = false;
  bool prometheus = false;
  bool watch = false;
};

std::uint64_t size_of_files(const std::filesystem::path& directory) {
  std::uint64_t total = std::filesystem::file_size(directory / detail::image_name);
  for (const char* name : detail::companion_names)
    total += std::filesystem::file_size(directory / name);
  return total;
}

/// Leaves out what only this command's own visit adds.
StatReport take_sample(const std::string& directory) {
  const ProgressLine progress{"reading"};
  const detail::Visit visit = detail::visit_region(directory);
  Stats stats = visit.region.stats();
  if (const auto own = std::ranges::find(stats.processes, ::getpid());
      own != stats.processes.end()) {
    stats.processes.erase(own);
  }
  if (!visit.is_live) {
    stats.memory_bytes = stats.memory_used_bytes = stats.forces = stats.written_bytes = 0;
    stats.counted_for = {};
    stats.disk_bytes = size_of_files(directory);
  }
  return {std::filesystem::canonical(directory), visit.is_live, std::move(stats), {}};
}

void show(const StatArguments& arguments, const StatReport& report) {
  if (arguments.json) {
    print_json(as_json(report));
  } else if (arguments.prometheus) {
    fmt::print("{}", as_prometheus(report));
  } else {
    const bool redraws = arguments.watch && ::isatty(STDOUT_FILENO) != 0;
    fmt::print("{}{}{}", redraws ? "\x1b[H\x1b[J" : "", as_text(report),
               arguments.watch && !redraws ? "\n" : "");
  }
  finish_output();
}

// Each sample attaches anew, so that watching never keeps a region open.
void show_stats(const StatArguments& arguments) {
  if (arguments.json && arguments.prometheus) throw CLI::ExcludesError{"--prometheus", "--json"};
  StatReport report = take_sample(arguments.directory);
  show(arguments, report);
  while (arguments.watch) {
    std::this_thread::sleep_for(std::chrono::seconds{1});
    detail::require_region(arguments.directory);
    if (report.is_open || detail::LockFile::is_open(arguments.directory)) {
      Stats earlier = std::move(report.now);
      report = take_sample(arguments.directory);
      const bool reopened =
          report.now.counted_for < earlier.counted_for || report.now.commits < earlier.commits;
      if (!reopened) report.earlier = std::move(earlier);
    }
    show(arguments, report);
  }
}

}  // namespace

void add_stat_command(CLI::App& app) {
  const auto arguments = std::make_shared<StatArguments>();
  CLI::App& command = add_command(app, "stat", "Show a region's settings, size, activity and waits",
                                  "shmtx stat bank --json", arguments->directory);
  add_json_flag(command, arguments->json);
  command.add_flag("--prometheus", arguments->prometheus, "Report as Prometheus text");
  command.add_flag("--watch", arguments->watch, "Report every second, with rates over that second");
  command.callback([arguments] { show_stats(*arguments); });
}

}  // namespace shmtx::tools
