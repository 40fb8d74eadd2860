// ls, get, dump and load.
#include <fcntl.h>
#include <unistd.h>

#include "admin/check.hpp"
#include "admin/dump/dump.hpp"
#include "admin/dump/load.hpp"
#include "base/descriptor.hpp"
#include "commands.hpp"
#include "terminal.hpp"

namespace shmtx::tools {
namespace {

struct DataArguments {
  std::string directory;
  std::string prefix;
  detail::dump::Lookup lookup;
  std::vector<std::string> names;
  std::string format = "jsonl";
  std::string file = "-";
  detail::dump::LoadOptions load;
  bool fields = false;
  bool json = false;
};

void write_to_standard_output(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size()) finish_output();
}

template <class Body>
auto read_region(const DataArguments& arguments, Body body) {
  return detail::visit_region(arguments.directory).region.read(body);
}

void list(const DataArguments& arguments) {
  const std::vector<detail::dump::Listing> listings = read_region(arguments, [&](const View& view) {
    return detail::dump::list_names(view, arguments.prefix);
  });
  if (arguments.json) {
    Json names = Json::array();
    for (const auto& [name, type, entries, records] : listings) {
      names.push_back(
          {{"name", name}, {"type", type}, {"entries", entries ? Json(*entries) : Json{}}});
      if (arguments.fields) names.back()["records"] = records;
    }
    return print_json({{"names", names}});
  }
  // One long name does not push all the other lines apart.
  constexpr std::size_t widest = 48;
  std::size_t name_width = 0;
  std::size_t type_width = 0;
  for (const auto& [name, type, entries, records] : listings) {
    name_width = std::clamp(detail::printable(name).size(), name_width, widest);
    type_width = std::clamp(type.size(), type_width, widest);
  }
  for (const auto& [name, type, entries, records] : listings) {
    fmt::print("{:{}}  {}\n", detail::printable(name), std::max<std::size_t>(name_width, 1),
               entries ? fmt::format("{:{}}  {} {}", type, type_width, *entries,
                                     entries == 1U ? "entry" : "entries")
                       : type);
    if (!arguments.fields) continue;
    for (const std::string& record : records) fmt::print("  {}\n", record);
  }
}

void get(const DataArguments& arguments) {
  detail::dump::Output out{write_to_standard_output};
  read_region(arguments, [&](const View& view) { write_value(view, arguments.lookup, out); });
}

void dump(const DataArguments& arguments) {
  // On a terminal the dump is its own progress.
  std::optional<ProgressLine> line;
  if (::isatty(STDOUT_FILENO) == 0) line.emplace("dumping");
  detail::dump::Output out{write_to_standard_output};
  const auto write = arguments.format == "mdb" ? detail::dump::write_mdb : detail::dump::write_dump;
  const Region region = detail::visit_region(arguments.directory).region;
  const Stats stats = region.stats();
  region.read([&](const View& view) {
    write(view, arguments.names, out, [&](double done) {
      if (line) (*line)(done);
    });
  });
  line.reset();
  if (!stats.dropped_tail.empty()) complain("warning: dropped by recovery: " + stats.dropped_tail);
  if (!stats.branches_in_doubt.empty()) {
    complain("warning: the dump lacks the changes of branches in doubt; see `shmtx in-doubt`");
  }
}

detail::dump::LoadReport load_file(const DataArguments& arguments,
                                   std::vector<std::string>& warnings) {
  const bool is_piped = arguments.file == "-";
  if (is_piped && ::isatty(STDIN_FILENO) != 0) {
    throw CLI::ValidationError{"load needs a FILE, or data on standard input"};
  }
  const detail::Descriptor file =
      is_piped ? detail::Descriptor{} : detail::Descriptor::open(arguments.file, O_RDONLY);
  const int descriptor = is_piped ? STDIN_FILENO : file.get();
  struct stat status{};
  const off_t size = ::fstat(descriptor, &status) == 0 ? status.st_size : 0;
  ProgressLine progress{"loading"};
  double done = 0;
  const auto source = [&](std::span<char> room) {
    ssize_t count = 0;
    while ((count = ::read(descriptor, room.data(), room.size())) < 0) {
      if (errno != EINTR) detail::fail_system(errno, "read", arguments.file);
    }
    done += static_cast<double>(count);
    if (size > 0) progress(std::min(0.99, done / static_cast<double>(size)));
    return static_cast<std::size_t>(count);
  };
  detail::dump::LoadOptions options = arguments.load;
  options.warn = [&](const std::string& warning) { warnings.push_back(warning); };
  return load_into(arguments.directory, source,
                   is_piped ? "standard input" : detail::quote(arguments.file), options);
}

void load(const DataArguments& arguments) {
  // They wait for the line of progress to go.
  std::vector<std::string> warnings;
  const auto show_warnings = [&] {
    for (const std::string& warning : warnings) complain("warning: " + warning);
  };
  detail::dump::LoadReport report;
  try {
    report = load_file(arguments, warnings);
  } catch (...) {
    show_warnings();
    throw;
  }
  const auto& [names, entries] = report;
  if (arguments.json)
    return print_json({{"names", names}, {"entries", entries}, {"warnings", warnings}});
  show_warnings();
  fmt::print("loaded {} with {} {} into {}\n",
             names.size() == 1 ? detail::quote(names[0]) : fmt::format("{} names", names.size()),
             entries, entries == 1 ? "entry" : "entries", detail::quote(arguments.directory));
}

}  // namespace

void add_data_commands(CLI::App& app) {
  const auto arguments = std::make_shared<DataArguments>();
  const auto add = [&](const char* name, const char* description, const char* example,
                       void (*run)(const DataArguments&)) -> CLI::App& {
    CLI::App& command = add_command(app, name, description, example, arguments->directory);
    add_json_flag(command, arguments->json);
    command.callback([arguments, run] { run(*arguments); });
    return command;
  };
  const auto add_text = [](CLI::App& command, const char* name, std::optional<std::string>& text,
                           const char* description) {
    return command.add_option_function<std::string>(
        name, [&text](const std::string& given) { text = given; }, description);
  };

  CLI::App& listing =
      add("ls", "List names, with their types and numbers of entries", "shmtx ls bank", list);
  listing.add_option("PREFIX", arguments->prefix, "Only the names that start so")->type_name("");
  listing.add_flag("--fields", arguments->fields, "Show the fields of records too");

  CLI::App& getting =
      add("get", "Print one object or entry as JSON", "shmtx get shop users '[7,\"ada\"]'", get);
  getting.add_option("NAME", arguments->lookup.name, "A name, or the id in a {\"ref\":...}")
      ->required()
      ->type_name("");
  add_text(getting, "KEY", arguments->lookup.key,
           "A string key as it is, any other as JSON, or a position")
      ->type_name("");
  getting.add_flag("--json-key", arguments->lookup.key_is_json, "Take a string key as JSON too");

  CLI::App& dumping = add("dump", "Write one snapshot to standard output while writers run",
                          "shmtx dump bank > bank.jsonl", dump);
  dumping.add_option("NAME", arguments->names, "Only these, and what they link to")->type_name("");
  dumping.add_option("--format", arguments->format, "JSON Lines, or what mdb_load reads")
      ->type_name("NAME")
      ->transform(CLI::IsMember({"jsonl", "mdb"}, CLI::ignore_case));

  CLI::App& loading =
      add("load", "Load a dump of shmtx, LMDB or Berkeley DB, or plain JSON objects",
          "mdb_dump -a old | shmtx load bank\n  shmtx load shop users.jsonl --name users --key id",
          load);
  loading.add_option("FILE", arguments->file, "Standard input if it is left out")->type_name("");
  add_text(loading, "--name", arguments->load.name, "The name to give the data")
      ->type_name("NAME")
      ->check([](const std::string& name) { return name.empty() ? "it is empty" : ""; });
  add_text(loading, "--key", arguments->load.key,
           "The field of plain JSON objects that is their key")
      ->type_name("FIELD");
  loading.add_flag("--replace", arguments->load.replace, "Destroy what has the same name");
  loading.add_flag("--trust-escapes", arguments->load.trust_escapes,
                   "Take every backslash from mdb_dump -p as an escape");
}

}  // namespace shmtx::tools
