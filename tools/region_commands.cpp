// check, backup, salvage and convert.
#include "commands.hpp"
#include "runtime/inspect/salvage.hpp"
#include "runtime/inspect/visit.hpp"
#include "runtime/option_names.hpp"
#include "terminal.hpp"

namespace shmtx::tools {
namespace {

using detail::quote;

struct RegionArguments {
  std::string directory;
  std::string destination;
  std::string strategy;
  bool json = false;
};

void check(const RegionArguments& arguments) {
  const detail::CheckReport report =
      detail::check_region(arguments.directory, ProgressLine{"checking"});
  if (arguments.json) {
    print_json({{"ok", report.problems.empty()},
                {"open", report.is_live},
                {"objects", report.objects},
                {"problems", report.problems},
                {"dropped_tail", text_or_null(report.dropped_tail)}});
  } else {
    for (const std::string& problem : report.problems) fmt::print("damage: {}\n", problem);
    print_dropped_tail(report.dropped_tail);
    if (!report.problems.empty() && report.is_live) {
      fmt::print(
          "The region is open. Salvage it before you stop its processes: their memory may be the "
          "only whole copy.\n");
    }
    if (report.problems.empty()) {
      fmt::print("{} is ok: {} objects, {}\n", quote(arguments.directory), report.objects,
                 report.is_live ? "open" : "closed");
    }
  }
  if (!report.problems.empty()) throw Reported{};
}

Json copy_as_json(const RegionArguments& arguments, const BackupReport& report) {
  return {{"destination", arguments.destination},
          {"objects", report.objects},
          {"disk_bytes", report.disk_bytes},
          {"branch_in_doubt_count", report.branch_in_doubt_count}};
}

void print_copy(const RegionArguments& arguments, const BackupReport& report) {
  fmt::print("copied {} objects to {} ({}), and verified them\n", report.objects,
             quote(arguments.destination), in_units(report.disk_bytes));
  if (report.branch_in_doubt_count > 0) {
    fmt::print("branches in doubt in the copy: {}; `shmtx in-doubt` lists them\n",
               report.branch_in_doubt_count);
  }
}

void backup(const RegionArguments& arguments) {
  std::string dropped;
  const BackupReport report = [&] {
    ProgressLine progress{"copying"};
    const Region region = detail::visit_region(arguments.directory).region;
    dropped = region.stats().dropped_tail;
    return detail::back_up(region, arguments.destination, progress);
  }();
  if (arguments.json) {
    Json json = copy_as_json(arguments, report);
    json["dropped_tail"] = text_or_null(dropped);
    return print_json(json);
  }
  print_dropped_tail(dropped);
  print_copy(arguments, report);
}

void salvage(const RegionArguments& arguments) {
  const detail::SalvageReport report =
      detail::salvage(arguments.directory, arguments.destination, ProgressLine{"salvaging"});
  if (arguments.json) {
    Json json = copy_as_json(arguments, report.copy);
    json.update({{"open", report.is_live},
                 {"last_commit", report.last_commit},
                 {"damage", report.damage},
                 {"lost", text_or_null(report.lost)}});
    return print_json(json);
  }
  if (report.is_live)
    fmt::print(
        "the region is open, so this is a copy of its memory; later commits are not in it\n");
  for (const std::string& damage : report.damage) fmt::print("damage: {}\n", damage);
  fmt::print("kept: every commit up to {}\nlost: {}\n", report.last_commit,
             report.lost.empty() ? "nothing" : report.lost);
  print_copy(arguments, report.copy);
}

std::map<std::string, Strategy> strategies_by_name() {
  std::map<std::string, Strategy> strategies;
  for (const Strategy strategy : detail::every_strategy) {
    strategies.emplace(detail::name_of(strategy), strategy);
  }
  return strategies;
}

void convert(const RegionArguments& arguments) {
  const std::string dropped = [&] {
    const ProgressLine progress{"converting"};
    return detail::open_region(
               arguments.directory,
               {.strategy = strategies_by_name().at(arguments.strategy),
                .timeout = detail::visit_patience},
               {.if_missing = detail::IfMissing::fail, .background_threads = false, .visit = true})
        .stats()
        .dropped_tail;
  }();
  if (arguments.json)
    return print_json({{"strategy", arguments.strategy}, {"dropped_tail", text_or_null(dropped)}});
  print_dropped_tail(dropped);
  fmt::print("{} now uses {}\n", quote(arguments.directory), arguments.strategy);
}

}  // namespace

void add_region_commands(CLI::App& app) {
  const auto arguments = std::make_shared<RegionArguments>();
  const auto add = [&](const char* name, const char* description, const char* example,
                       void (*run)(const RegionArguments&)) -> CLI::App& {
    CLI::App& command = add_command(app, name, description, example, arguments->directory);
    add_json_flag(command, arguments->json);
    command.callback([arguments, run] { run(*arguments); });
    return command;
  };
  const auto with_destination = [&](CLI::App& command) {
    command.add_option("DEST", arguments->destination, "A directory that does not exist yet")
        ->required()
        ->type_name("");
  };

  add("check", "Verify a region's checksums, heap, versions and locks, open or closed",
      "shmtx check bank", check);
  with_destination(add("backup", "Make a consistent, verified copy of a region while writers run",
                       "shmtx backup bank bank-copy", backup));
  with_destination(add("salvage", "Copy the newest state of a damaged region that can be proved",
                       "shmtx salvage bank bank-saved", salvage));
  add("convert", "Change the commit strategy of a region that nobody has open",
      "shmtx convert bank --strategy shadow_paging", convert)
      .add_option("--strategy", arguments->strategy, "The new strategy")
      ->required()
      ->type_name("NAME")
      ->check(CLI::IsMember(strategies_by_name()));
}

}  // namespace shmtx::tools
