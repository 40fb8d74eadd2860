
#include <span>

#include "commands.hpp"
#include "terminal.hpp"

namespace shmtx::tools {

CLI::App& add_command(CLI::App& app, const std::string& name, const std::string& description,
                      const std::string& example, std::string& directory) {
  CLI::App& command = *app.add_subcommand(name, description);
  command.add_option("DIR", directory, "The directory")->required()->type_name("");
  command.footer("Example:\n  " + example);
  return command;
}

// `--json` before the subcommand counts as well.
void add_json_flag(CLI::App& command, bool& json) {
  command.add_flag("--json", json, "Report as JSON");
  command.preparse_callback([&command, &json](std::size_t /*arguments*/) {
    json = command.get_parent()->count("--json") > 0;
  });
}

namespace {

constexpr int failed = 1;
constexpr int wrong_call = 2;

/// Told from the words alone, since a failure may be that they cannot be parsed.
bool asks_for_json(std::span<char*> words) {
  for (const std::string_view word : words.subspan(1)) {
    if (word == "--") break;
    if (word == "--json") return true;
  }
  return false;
}

int run(int argc, char** argv, bool json) {
  CLI::App app{"Inspects and looks after shmtx regions, and coordinates global transactions.",
               "shmtx"};
  app.set_version_flag("--version", "shmtx " SHMTX_VERSION);
  app.require_subcommand(1);
  app.add_flag("--json")->description("Report as JSON, failures too");
  add_stat_command(app);
  add_region_commands(app);
  add_data_commands(app);
  add_coordinator_command(app);
  add_global_commands(app);
  app.footer(
      "Examples:\n"
      "  shmtx stat bank --watch\n"
      "  shmtx check bank\n"
      "  shmtx backup bank bank-copy\n\n"
      "Exit status: 0 for success, 1 for a failure or damage found, 2 for a wrong call.");
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& help_or_version) {
    app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    const bool unknown = app.get_subcommands().empty() && !app.remaining().empty();
    report_failure(json, "usage",
                   detail::printable(unknown ? "there is no command " + app.remaining().front()
                                             : error.what()) +
                       "; see `shmtx --help`");
    return wrong_call;
  }
  finish_output();
  return 0;
}

}  // namespace
}  // namespace shmtx::tools

int main(int argc, char** argv) {
  using shmtx::tools::report_failure;
  const bool json = shmtx::tools::asks_for_json({argv, static_cast<std::size_t>(argc)});
  try {
    return shmtx::tools::run(argc, argv, json);
  } catch (const shmtx::tools::Reported&) {
    // The report has said what is wrong.
  } catch (const shmtx::Error& error) {
    report_failure(json, to_string(error.code()), error.what());
  } catch (const std::exception& error) {
    report_failure(json, "io", error.what());
  }
  return shmtx::tools::failed;
}
