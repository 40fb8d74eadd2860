// Each group of commands adds itself to the parser. A command fails by throwing: `Error` is
// printed, and `Reported` is not. Both give exit status 1.
#pragma once

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <exception>

namespace shmtx::tools {

struct Reported : std::exception {};

void add_stat_command(CLI::App& app);
void add_region_commands(CLI::App& app);
void add_data_commands(CLI::App& app);
void add_coordinator_command(CLI::App& app);
void add_global_commands(CLI::App& app);

/// A subcommand that takes a directory first, with an example at the foot of its help.
CLI::App& add_command(CLI::App& app, const std::string& name, const std::string& description,
                      const std::string& example, std::string& directory);

void add_json_flag(CLI::App& command, bool& json);

}  // namespace shmtx::tools
