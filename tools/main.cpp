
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

void add_json_flag(CLI::App& command, bool& json) {
  command.add_flag("--json", json, "Report as JSON");
}

namespace {

constexpr int failed = 1;
constexpr int wrong_call = 2;

int run(int argc, char** argv) {
  CLI::App app{"Inspects and looks after shmtx regions, and coordinates global transactions.",
               "shmtx"};
  app.set_version_flag("--version", "shmtx " SHMTX_VERSION);
  app.require_subcommand(1);
  add_stat_command(app);
  add_region_commands(app);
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
    complain(detail::printable(unknown ? "there is no command " + app.remaining().front()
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
  try {
    return shmtx::tools::run(argc, argv);
  } catch (const shmtx::tools::Reported&) {
    return shmtx::tools::failed;
  } catch (const std::exception& error) {
    shmtx::tools::complain(error.what());
    return shmtx::tools::failed;
  }
}
