#include "coordinator/server/server.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <map>

#include "base/fail.hpp"
#include "base/identity.hpp"
#include "coordinator/transport/connection.hpp"
#include "runtime/disk/region_files.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Milliseconds server_tick{50};
constexpr Milliseconds quiet_before_sealing{1000};

/// Locks the directory itself, which unlike a lock file cannot be removed from under its holder.
/// The log is written only by blocking calls, so a dead holder has no write in flight.
bool take_office(const Descriptor& directory, const ServerOptions& options) {
  for (bool first = true; ::flock(directory.get(), LOCK_EX | LOCK_NB) != 0; first = false) {
    if (errno != EWOULDBLOCK && errno != EINTR) fail_system(errno, "lock", directory.path());
    if (first) options.report("another coordinator is running; waiting as a standby");
    pollfd stop{options.stop_descriptor, POLLIN, 0};
    if (::poll(&stop, 1, 20) > 0) return false;
  }
  return true;
}

/// A directory from an earlier run may have been made for its owner alone.
void admit_group(const Descriptor& directory, const Permissions& permissions) {
  const struct stat status = directory.status();
  const mode_t search = status.st_gid == permissions.group ? S_IXGRP : S_IXOTH;
  if ((status.st_mode & search) == 0) directory.set_permissions(permissions);
}

DecisionState recover_decisions(Directory& directory, const ServerOptions& options) {
  std::optional<RecoveredDecisions> found = read_decision_log(directory);
  if (!found) {
    options.report("starting a new log");
    return {.log = LogIdentity{random_identity()}};
  }
  if (found->dropped_tail_offset) {
    options.report(fmt::format("dropped an incomplete end of the log, from offset {}",
                               *found->dropped_tail_offset));
  }
  return std::move(found->decisions);
}

class Server {
 public:
  Server(const ServerOptions& options, const Descriptor& place, Directory& files)
      : options_(options),
        machine_(recover_decisions(files, options), options.settings),
        log_(files, machine_.decisions(), options.log_room_bytes),
        listener_(listen_in(place, options.permissions)),
        poller_(Descriptor::adopt([] { return ::epoll_create1(EPOLL_CLOEXEC); }, place.path())) {
    if (!poller_ || !watch(EPOLL_CTL_ADD, listener_.get(), listener_key, EPOLLIN) ||
        (options.stop_descriptor >= 0 &&
         !watch(EPOLL_CTL_ADD, options.stop_descriptor, stop_key, EPOLLIN))) {
      fail_system(errno, "watch", listener_.path());
    }
    options.report(fmt::format("listening on {}, with log {:016x} and {} commits to finish",
                               quote_path(listener_.path()), raw(machine_.decisions().log),
                               machine_.open_transactions()));
  }

  ServerTotals run() {
    for (bool stopping = false; !stopping;) {
      std::array<epoll_event, 256> events;
      const int count =
          ::epoll_wait(poller_.get(), events.data(), events.size(), server_tick.count());
      if (count < 0 && errno != EINTR) fail_system(errno, "wait on", listener_.path());
      now_ = std::chrono::duration_cast<Milliseconds>(Clock::now() - started_);
      machine_.set_clock(now_);
      for (const epoll_event& event : std::span{events.data(), count > 0 ? unsigned(count) : 0}) {
        if (event.data.u64 == stop_key) {
          stopping = true;
        } else if (event.data.u64 == listener_key) {
          accept_clients();
        } else {
          serve(PeerId{event.data.u64});
        }
      }
      // After a pause of its own, it first reads what clients have sent meanwhile.
      if (count >= 0 && now_ >= next_tick_) tick();
      carry_out();
    }
    while (!clients_.empty()) drop(clients_.begin()->first, {});
    carry_out();
    log_.seal(machine_.decisions());
    return totals_;
  }

 private:
  static constexpr std::uint64_t listener_key = ~std::uint64_t{0};
  static constexpr std::uint64_t stop_key = listener_key - 1;

  struct Client {
    Connection connection;
    std::optional<Milliseconds> incomplete_since;
    std::optional<Milliseconds> blocked_since{};
    bool greeted = false;
  };

  bool watch(int operation, int descriptor, std::uint64_t key, std::uint32_t events) const {
    epoll_event event{events, {.u64 = key}};
    return ::epoll_ctl(poller_.get(), operation, descriptor, &event) == 0;
  }

  void accept_clients() {
    Descriptor socket = Descriptor::adopt(
        [&] { return ::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK); },
        {});
    if (socket) {
      const PeerId peer{++last_peer_};
      if (!watch(EPOLL_CTL_ADD, socket.get(), raw(peer), EPOLLIN)) return;
      clients_.emplace(peer, Client{Connection{std::move(socket)}, now_});
      out_of_descriptors_ = false;
    } else if (errno == EMFILE || errno == ENFILE) {
      if (!std::exchange(out_of_descriptors_, true)) {
        options_.report("new clients must wait: out of descriptors; raise `ulimit -n`");
      }
      watch(EPOLL_CTL_MOD, listener_.get(), listener_key, 0);
    }
  }

  void serve(PeerId peer) {
    Client& client = clients_.at(peer);
    WireParser& input = client.connection.input;
    if (!client.connection.receive()) return drop(peer, {});
    try {
      if (!client.greeted && input.next_greeting()) {
        client.greeted = true;
        client.incomplete_since.reset();
        append_greeting(client.connection.output, machine_.decisions().log);
      }
      while (const auto message = client.greeted ? input.next_request() : std::nullopt) {
        ++totals_.messages_received;
        client.incomplete_since.reset();
        machine_.receive(peer, *message);
      }
    } catch (const Error& error) {
      return drop(peer, error.what());
    }
    if (input.holds_part_of_a_message() && !client.incomplete_since) client.incomplete_since = now_;
    flush(peer);
  }

  void flush(PeerId peer) {
    const auto found = clients_.find(peer);
    if (found == clients_.end()) return;
    Client& client = found->second;
    const std::size_t before = client.connection.output.size();
    if (!client.connection.flush()) {
      return drop(peer, errno == EAGAIN ? "it does not read its messages" : "");
    }
    const std::size_t left = client.connection.output.size();
    if ((left > 0) != client.blocked_since.has_value()) {
      watch(EPOLL_CTL_MOD, client.connection.descriptor(), raw(peer),
            left > 0 ? EPOLLIN | EPOLLOUT : EPOLLIN);
    }
    if (left == 0) {
      client.blocked_since.reset();
    } else if (left < before || !client.blocked_since) {
      client.blocked_since = now_;
    }
  }

  void drop(PeerId peer, std::string_view fault) {
    const int descriptor = clients_.at(peer).connection.descriptor();
    if (!fault.empty()) {
      ucred who{};
      socklen_t size = sizeof(who);
      ::getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, &who, &size);
      options_.report(fmt::format("dropped the client with pid {}: {}", who.pid, fault));
    }
    watch(EPOLL_CTL_DEL, descriptor, 0, 0);
    clients_.erase(peer);
    machine_.disconnect(peer);
  }

  void tick() {
    next_tick_ = now_ + server_tick;
    const auto overdue = [&](std::optional<Milliseconds> since) {
      return since && now_ - *since > options_.slow_client_patience;
    };
    for (auto next = clients_.begin(); next != clients_.end();) {
      const auto& [peer, client] = *next++;
      if (overdue(client.incomplete_since)) {
        drop(peer, "it is too slow to send a message");
      } else if (overdue(client.blocked_since)) {
        drop(peer, "it does not read its messages");
      }
    }
    if (out_of_descriptors_) watch(EPOLL_CTL_MOD, listener_.get(), listener_key, EPOLLIN);
    machine_.tick();
    carry_out();
    if (out_of_space_) truncate_log();
    if (!out_of_space_ && now_ - last_forced_ >= quiet_before_sealing) {
      log_.seal(machine_.decisions());
      last_forced_ = now_;
    }
  }

  void carry_out() {
    CoordinatorMachine::Output& output = machine_.output();
    while (!output.records.empty() || !output.messages.empty() || !output.reports.empty()) {
      if (!output.records.empty()) {
        log_.append(output.records, output.force ? WriteMode::forced : WriteMode::cached,
                    machine_.decisions());
      }
      if (output.force) {
        ++totals_.forced_groups;
        last_forced_ = now_;
      }
      for (const std::string& line : output.reports) options_.report(line);
      std::vector<PeerId> receivers;
      for (const auto& [peer, message] : output.messages) {
        const auto found = clients_.find(peer);
        if (found == clients_.end()) continue;
        append_frame(found->second.connection.output, message);
        ++totals_.messages_sent;
        if (receivers.empty() || receivers.back() != peer) receivers.push_back(peer);
      }
      output.clear();
      for (const PeerId peer : receivers) flush(peer);
    }
    if (log_.is_nearly_full() && !out_of_space_) truncate_log();
  }

  // On a full disk, what room the log has left goes to the transactions under way.
  void truncate_log() {
    try {
      log_.replace(machine_.decisions());
      machine_.set_obstacle(std::nullopt);
      if (std::exchange(out_of_space_, false)) options_.report("the log has room again");
    } catch (const Error& error) {
      if (error.code() != Errc::no_space) throw;
      machine_.set_obstacle(Cause{Errc::no_space, error.what()});
      if (!std::exchange(out_of_space_, true)) {
        options_.report(fmt::format("refusing new transactions: {}", error.what()));
      }
    }
  }

  const ServerOptions& options_;
  CoordinatorMachine machine_;
  DecisionLog log_;
  Descriptor listener_;
  Descriptor poller_;
  std::map<PeerId, Client> clients_;
  std::uint64_t last_peer_ = 0;
  Clock::time_point started_ = Clock::now();
  Milliseconds now_{0};
  Milliseconds next_tick_{0};
  Milliseconds last_forced_{0};
  bool out_of_descriptors_ = false;
  bool out_of_space_ = false;
  ServerTotals totals_;
};

}  // namespace

ServerTotals serve_coordinator(const ServerOptions& options) {
  make_directory(options.directory, options.permissions);
  const Descriptor place = Descriptor::open(options.directory, O_RDONLY | O_DIRECTORY);
  const std::unique_ptr<Directory> files = open_directory(
      options.directory, {.permissions = options.permissions, .use_io_uring = false});
  if (classify(files->list()) == DirectoryContents::region) {
    fail(Errc::incompatible, "{} is a region; give the coordinator a directory of its own",
         quote_path(options.directory));
  }
  if (options.permissions.group) admit_group(place, options.permissions);
  if (!take_office(place, options)) return {};
  Server server{options, place, options.log_directory != nullptr ? *options.log_directory : *files};
  const ServerTotals totals = server.run();
  ::unlinkat(place.get(), coordinator_socket_name, 0);
  return totals;
}

}  // namespace shmtx::detail::two_phase
