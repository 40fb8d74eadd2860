// in-doubt and resolve.
#include <map>
#include <set>

#include "admin/check.hpp"
#include "commands.hpp"
#include "coordinator/client/heuristics.hpp"
#include "coordinator/client/in_doubt_resolver.hpp"
#include "coordinator/client/visit.hpp"
#include "coordinator/protocol/transaction_names.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/names.hpp"
#include "terminal.hpp"

namespace shmtx::tools {
namespace {

using detail::quote;
using two_phase::Heuristic;

struct GlobalArguments {
  std::string directory;
  std::string id;
  bool commit = false;
  bool abort = false;
  bool forget = false;
  bool json = false;
};

using ObjectNames = std::map<detail::ObjectId, std::string>;

ObjectNames names_of_locked(const Region& region, const std::vector<detail::PreparedBranch>& all) {
  std::set<detail::ObjectId> locked;
  for (const detail::PreparedBranch& branch : all) {
    locked.insert(branch.read.begin(), branch.read.end());
    locked.insert(branch.written.begin(), branch.written.end());
  }
  ObjectNames names;
  if (locked.empty()) return names;
  region.read([&](const View& view) {
    for_each_name(detail::Handles::accessor(view), [&](std::string_view name, detail::ObjectId id) {
      if (locked.contains(id)) names.emplace(id, name);
    });
  });
  return names;
}

Json objects_as_json(const std::vector<detail::ObjectId>& objects, const ObjectNames& names) {
  Json list = Json::array();
  for (const detail::ObjectId id : objects) {
    const auto named = names.find(id);
    list.push_back({{"object", detail::raw(index_of(id))},
                    {"name", named != names.end() ? Json(named->second) : Json()}});
  }
  return list;
}

std::string objects_as_text(const Json& objects) {
  constexpr std::size_t most_named = 8;
  std::string text = fmt::format("{} objects", objects.size());
  std::size_t shown = 0;
  for (const Json& object : objects) {
    if (object["name"].is_null() || shown == most_named) continue;
    text += (shown++ == 0 ? ", among them " : ", ") + quote(object["name"].get<std::string>());
  }
  return text;
}

Json in_doubt_report(const Region& region) {
  Json report{{"branches", Json::array()}, {"heuristics", Json::array()}};
  const std::vector<detail::PreparedBranch> branches = detail::prepared_branches(region);
  const ObjectNames names = names_of_locked(region, branches);
  for (const detail::PreparedBranch& branch : branches) {
    const std::optional<two_phase::RecoveryInfo> recovery_info =
        two_phase::parse_recovery_info(branch.recovery_info);
    const std::chrono::duration<double> age = std::chrono::system_clock::now() - branch.prepared_at;
    report["branches"].push_back(
        {{"id", branch.global_id},
         {"age_seconds", std::max(age.count(), 0.0)},
         {"coordinator", recovery_info ? Json(recovery_info->coordinator) : Json()},
         {"writes", objects_as_json(branch.written, names)},
         {"reads", objects_as_json(branch.read, names)}});
  }
  for (const Heuristic& heuristic : region.read(two_phase::list_heuristics)) {
    report["heuristics"].push_back({{"id", heuristic.global_id},
                                    {"decision", heuristic.committed ? "commit" : "abort"},
                                    {"wrong", heuristic.wrong}});
  }
  return report;
}

void print_in_doubt(const Json& report) {
  const auto id_of = [](const Json& item) {
    return detail::printable(item["id"].get<std::string>());
  };
  if (report["branches"].empty()) fmt::print("no branches in doubt\n");
  for (const Json& branch : report["branches"]) {
    const Json& coordinator = branch["coordinator"];
    fmt::print("{}  prepared {:.1f} s ago for {}\n  blocks all use of {}\n  blocks writes to {}\n",
               id_of(branch), branch["age_seconds"].get<double>(),
               coordinator.is_null()
                   ? "an XA transaction manager"
                   : "the coordinator at " + quote(coordinator.get<std::string>()),
               objects_as_text(branch["writes"]), objects_as_text(branch["reads"]));
  }
  for (const Json& heuristic : report["heuristics"]) {
    fmt::print("{}  resolved by hand with --{}: {}\n", id_of(heuristic),
               heuristic["decision"].get<std::string>(),
               heuristic["wrong"] ? "WRONG; repair the data, then use `shmtx resolve --forget`"
                                  : "not yet confirmed");
  }
}

void list_in_doubt(const GlobalArguments& arguments) {
  const auto look = [&] {
    return in_doubt_report(detail::visit_region(arguments.directory).region);
  };
  const auto count_heuristics = [](const Json& report, bool wrong) {
    return std::ranges::count_if(
        report["heuristics"], [&](const Json& heuristic) { return heuristic["wrong"] == wrong; });
  };
  Json report = look();
  if (count_heuristics(report, false) > 0) {
    try {
      two_phase::verify_heuristics(two_phase::open_for_a_visit(
          arguments.directory, detail::Deadline::after(detail::visit_patience)));
      report = look();
    } catch (const Error& error) {
      complain(fmt::format("cannot confirm the heuristic decisions: {}", error.what()));
    }
  }
  arguments.json ? print_json(report) : print_in_doubt(report);
  if (count_heuristics(report, true) > 0) throw Reported{};
}

void resolve(const GlobalArguments& arguments) {
  const auto token = two_phase::parse_token(arguments.id);
  const std::string id = token ? to_text(token->id) : arguments.id;
  const Region region = two_phase::open_for_a_visit(
      arguments.directory, detail::Deadline::after(detail::visit_patience));
  const auto forget = [&](Transaction& tx) { return two_phase::forget_heuristic(tx, id); };
  const auto decision = arguments.commit ? detail::Decision::commit : detail::Decision::abort;
  if (arguments.forget ? !region.atomically(forget)
                       : !two_phase::decide_heuristically(region, id, decision)) {
    detail::fail(Errc::misuse, "{} has no {} {}; `shmtx in-doubt` lists those that it has",
                 quote(arguments.directory),
                 arguments.forget ? "heuristic decision on" : "prepared branch of", quote(id));
  }
  const char* done = arguments.forget ? "forgotten" : arguments.commit ? "committed" : "aborted";
  const std::string dropped = region.stats().dropped_tail;
  if (arguments.json)
    return print_json({{"id", id}, {"result", done}, {"dropped_tail", text_or_null(dropped)}});
  print_dropped_tail(dropped);
  fmt::print("{} {}{}\n", detail::printable(id), done,
             arguments.forget ? "" : " by hand; `shmtx in-doubt` will say if that proves wrong");
}

}  // namespace

void add_global_commands(CLI::App& app) {
  const auto arguments = std::make_shared<GlobalArguments>();
  const auto add = [&](const char* name, const char* description, const char* example,
                       void (*run)(const GlobalArguments&)) -> CLI::App& {
    return *add_command(app, name, description, example, arguments->directory)
                .callback([arguments, run] { run(*arguments); });
  };

  add_json_flag(add("in-doubt", "List a region's prepared branches and heuristic decisions",
                    "shmtx in-doubt stock", list_in_doubt),
                arguments->json);

  CLI::App& command = add("resolve", "Finish a prepared branch by hand, which can break atomicity",
                          "shmtx resolve stock 5f0c2a9e41d7b368-2a --abort", resolve);
  command.add_option("ID", arguments->id, "From `shmtx in-doubt`, or a token")
      ->required()
      ->type_name("");
  CLI::App& choice = *command.add_option_group("Decision")->require_option(1);
  choice.add_flag("--commit", arguments->commit, "Apply the branch");
  choice.add_flag("--abort", arguments->abort, "Roll the branch back");
  choice.add_flag("--forget", arguments->forget, "Dismiss the record of an earlier decision");
  add_json_flag(command, arguments->json);
}

}  // namespace shmtx::tools
