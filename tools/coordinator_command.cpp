#include <grp.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

#include <charconv>
#include <csignal>

#include "base/fail.hpp"
#include "commands.hpp"
#include "coordinator/server/server.hpp"
#include "terminal.hpp"

namespace shmtx::tools {
namespace {

struct CoordinatorArguments {
  std::string directory;
  std::string group;
};

gid_t find_group(const std::string& name) {
  if (const group* entry = ::getgrnam(name.c_str())) return entry->gr_gid;
  gid_t number = 0;
  const auto [end, error] = std::from_chars(name.data(), name.data() + name.size(), number);
  if (error == std::errc{} && end == name.data() + name.size()) return number;
  throw CLI::ValidationError("--group", "there is no group " + name);
}

detail::Descriptor stop_signals() {
  sigset_t signals;
  ::sigemptyset(&signals);
  ::sigaddset(&signals, SIGTERM);
  ::sigaddset(&signals, SIGINT);
  ::sigprocmask(SIG_BLOCK, &signals, nullptr);
  auto stop = detail::Descriptor::adopt([&] { return ::signalfd(-1, &signals, SFD_CLOEXEC); }, {});
  if (!stop) detail::fail_system(errno, "watch for", "SIGTERM");
  return stop;
}

void coordinate(const CoordinatorArguments& arguments) {
  std::signal(SIGPIPE, SIG_IGN);
  if (rlimit files{}; ::getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &files);
  }
  const detail::Descriptor stop = stop_signals();
  two_phase::ServerOptions options{
      .directory = arguments.directory, .stop_descriptor = stop.get(), .report = complain};
  if (!arguments.group.empty()) options.permissions.group = find_group(arguments.group);
  const two_phase::ServerTotals totals = two_phase::serve_coordinator(options);
  complain(fmt::format("stopped, after {} messages and {} forces",
                       totals.messages_received + totals.messages_sent, totals.forced_groups));
}

}  // namespace

void add_coordinator_command(CLI::App& app) {
  const auto arguments = std::make_shared<CoordinatorArguments>();
  add_command(app, "coordinator",
              "Coordinate global transactions, or stand by for the one that does",
              "shmtx coordinator state/coordinator", arguments->directory)
      .callback([arguments] { coordinate(*arguments); })
      ->add_option("--group", arguments->group, "Admit this group as well as the owner")
      ->type_name("NAME");
}

}  // namespace shmtx::tools
