// check, backup, salvage and convert.
#include <locale>

#include "admin/check.hpp"
#include "admin/salvage/salvage.hpp"
#include "base/option_names.hpp"
#include "commands.hpp"
#include "terminal.hpp"

namespace shmtx::tools {
namespace {

using detail::quote;

struct RegionArguments {
  std::string directory;
  std::string destination;
  std::string strategy;
  bool json = false;
  bool partial = false;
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

Json loss_as_json(const detail::Loss& loss) {
  const auto bound = [](const detail::Loss::Bound& value) {
    if (const auto* text = std::get_if<std::string>(&value)) return Json(*text);
    if (const auto* number = std::get_if<std::int64_t>(&value)) return Json(*number);
    if (const auto* number = std::get_if<std::uint64_t>(&value)) return Json(*number);
    return Json{};
  };
  const std::uint32_t index = detail::raw(detail::index_of(loss.object));
  return {{"kind", detail::kind_name(loss.kind)},
          {"name", loss.name ? Json(*loss.name) : Json{}},
          {"object", index != 0 ? Json(index) : Json{}},
          {"from", bound(loss.from)},
          {"to", bound(loss.to)},
          {"count", loss.count ? Json(*loss.count) : Json{}},
          {"text", detail::describe_loss(loss)}};
}

void print_partial_copy(const RegionArguments& arguments, const detail::SalvageReport& report) {
  fmt::print("kept: what can be proved of the state after commit {}\n", report.last_commit);
  if (!report.lost.empty()) fmt::print("lost: {}\n", report.lost);
  for (const detail::Loss& loss : report.losses) {
    fmt::print("lost: {}\n", detail::describe_loss(loss));
  }
  print_copy(arguments, report.copy);
  fmt::print(
      "The copy is not a consistent state: transactions are in it only in part, and a Ref to a "
      "lost object gives invalid_ref. Check your own invariants before you use it, and keep {}.\n",
      quote(arguments.directory));
}

void salvage(const RegionArguments& arguments) {
  const auto run = arguments.partial ? detail::salvage_partially : detail::salvage;
  const detail::SalvageReport report =
      run(arguments.directory, arguments.destination, ProgressLine{"salvaging"}, {});
  if (arguments.json) {
    Json json = copy_as_json(arguments, report.copy);
    json.update({{"open", report.is_live},
                 {"last_commit", report.last_commit},
                 {"damage", report.damage},
                 {"lost", text_or_null(report.lost)},
                 {"kept_memory", text_or_null(report.kept_memory)},
                 {"consistent", report.is_consistent},
                 {"losses", Json::array()}});
    for (const detail::Loss& loss : report.losses) json["losses"].push_back(loss_as_json(loss));
    // A script that knows only this field must not take a partial copy for a complete one.
    if (!report.is_consistent && report.lost.empty()) {
      json["lost"] = "parts of the region; the copy is not a consistent state";
    }
    return print_json(json);
  }
  if (report.is_live)
    fmt::print(
        "the region is open, so this is a copy of its memory; later commits are not in it\n");
  if (!report.kept_memory.empty()) {
    fmt::print(
        "this is a copy of the memory that the region kept when it stopped; once the copy is "
        "in use, remove {}\n",
        quote(report.kept_memory));
  }
  for (const std::string& damage : report.damage) fmt::print("damage: {}\n", damage);
  if (!report.is_consistent) return print_partial_copy(arguments, report);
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

/// Takes "WAL" and "shadow-paging" too.
std::string usual_spelling(std::string name) {
  for (char& letter : name) {
    letter = letter == '-' || letter == ' ' ? '_' : std::tolower(letter, std::locale::classic());
  }
  return name;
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
  CLI::App& salvaging =
      add("salvage", "Copy the newest state of a damaged region that can be proved",
          "shmtx salvage bank bank-saved", salvage);
  with_destination(salvaging);
  salvaging.add_flag("--partial", arguments->partial,
                     "If the newest state cannot be proved, copy every object that can be and list "
                     "what is lost. Such a copy is not a consistent state");
  add("convert", "Change the commit strategy of a region that nobody has open",
      "shmtx convert bank --strategy shadow_paging", convert)
      .add_option("--strategy", arguments->strategy, "The new strategy")
      ->required()
      ->type_name("NAME")
      ->transform(usual_spelling)
      ->check(CLI::IsMember(strategies_by_name()));
}

}  // namespace shmtx::tools
