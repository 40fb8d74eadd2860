// check, backup, salvage and convert.
#include "commands.hpp"
#include "runtime/inspect/salvage.hpp"
#include "runtime/inspect/visit.hpp"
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
                {"dropped_tail", report.dropped_tail}});
  } else {
    for (const std::string& problem : report.problems) fmt::print("damage: {}\n", problem);
    if (!report.dropped_tail.empty()) fmt::print("dropped by recovery: {}\n", report.dropped_tail);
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
          {"branches_in_doubt", report.branches_in_doubt}};
}

void print_copy(const RegionArguments& arguments, const BackupReport& report) {
  fmt::print("copied {} objects to {} ({}), and verified them\n", report.objects,
             quote(arguments.destination), in_units(report.disk_bytes));
  if (report.branches_in_doubt > 0) {
    fmt::print("branches in doubt in the copy: {}; `shmtx in-doubt` lists them\n",
               report.branches_in_doubt);
  }
}

void backup(const RegionArguments& arguments) {
  const BackupReport report = [&] {
    ProgressLine progress{"copying"};
    return detail::back_up(detail::visit_region(arguments.directory).region, arguments.destination,
                           progress);
  }();
  arguments.json ? print_json(copy_as_json(arguments, report)) : print_copy(arguments, report);
}

void salvage(const RegionArguments& arguments) {
  const detail::SalvageReport report =
      detail::salvage(arguments.directory, arguments.destination, ProgressLine{"salvaging"});
  if (arguments.json) {
    Json json = copy_as_json(arguments, report.copy);
    json.update(
        {{"last_commit", report.last_commit}, {"damage", report.damage}, {"lost", report.lost}});
    return print_json(json);
  }
  for (const std::string& damage : report.damage) fmt::print("damage: {}\n", damage);
  fmt::print("kept: every commit up to {}\nlost: {}\n", report.last_commit,
             report.lost.empty() ? "nothing" : report.lost);
  print_copy(arguments, report.copy);
}

std::map<std::string, Strategy> strategies_by_name() {
  std::map<std::string, Strategy> strategies;
  for (const Strategy strategy :
       {Strategy::automatic, Strategy::wal, Strategy::intention_list, Strategy::shadow_paging}) {
    strategies.emplace(detail::name_of(strategy), strategy);
  }
  return strategies;
}

void convert(const RegionArguments& arguments) {
  {
    const ProgressLine progress{"converting"};
    detail::open_region(arguments.directory,
                        {.strategy = strategies_by_name().at(arguments.strategy)},
                        {.if_missing = detail::IfMissing::fail, .background_threads = false});
  }
  if (arguments.json) return print_json({{"strategy", arguments.strategy}});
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

  add("check", "Verify every checksum and structure of a region, open or closed",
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
