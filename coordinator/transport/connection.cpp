#include "coordinator/transport/connection.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <system_error>

#include "base/fail.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr std::size_t unread_limit_bytes = 8 << 20;

/// A path too long for a socket address is reached through the directory's descriptor.
sockaddr_un socket_address(const Descriptor& directory) {
  sockaddr_un address{.sun_family = AF_UNIX};
  std::string path = directory.path() / coordinator_socket_name;
  if (path.size() >= sizeof(address.sun_path)) {
    path = fmt::format("/proc/self/fd/{}/{}", directory.get(), coordinator_socket_name);
  }
  path.copy(address.sun_path, path.size());
  return address;
}

Descriptor new_socket(const std::filesystem::path& directory) {
  Descriptor socket = Descriptor::adopt(
      [] { return ::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0); },
      directory / coordinator_socket_name);
  if (!socket) fail_system(errno, "make a socket for", directory);
  return socket;
}

[[noreturn]] void fail_unreachable(const std::filesystem::path& directory, std::string_view cause) {
  fail(Errc::unavailable, "no coordinator answers at {0}: {1}; run `shmtx coordinator {0}`",
       quote_path(directory), cause);
}

[[noreturn]] void fail_to_connect(const std::filesystem::path& directory, int error) {
  if (error == EACCES || error == EPERM) fail_system(error, "reach the coordinator at", directory);
  fail_unreachable(directory, std::generic_category().message(error));
}

}  // namespace

bool Connection::receive() {
  std::array<char, 16384> buffer;
  const ssize_t count = ::recv(descriptor(), buffer.data(), buffer.size(), 0);
  if (count > 0) input.feed({buffer.data(), static_cast<std::size_t>(count)});
  return count > 0 || (count < 0 && (errno == EAGAIN || errno == EINTR));
}

bool Connection::flush() {
  while (!output.empty()) {
    const ssize_t count = ::send(descriptor(), output.data(), output.size(), MSG_NOSIGNAL);
    if (count < 0 && errno != EINTR) return errno == EAGAIN && output.size() <= unread_limit_bytes;
    if (count > 0) output.erase(0, static_cast<std::size_t>(count));
  }
  return true;
}

void Connection::wait(bool to_send, Clock::duration longest) const {
  pollfd watched{descriptor(), static_cast<short>(to_send ? POLLIN | POLLOUT : POLLIN), 0};
  ::poll(&watched, 1, static_cast<int>(std::chrono::ceil<Milliseconds>(longest).count()));
}

void Connection::shut_down() const { ::shutdown(descriptor(), SHUT_RDWR); }

Descriptor listen_in(const Descriptor& directory, const Permissions& permissions) {
  Descriptor socket = new_socket(directory.path());
  const sockaddr_un address = socket_address(directory);
  const char* name = coordinator_socket_name;
  const mode_t mode = S_IRUSR | S_IWUSR | (permissions.group ? S_IRGRP | S_IWGRP : 0);
  ::unlinkat(directory.get(), name, 0);
  // Nobody can connect before `listen`, by when the permissions are set.
  const bool ready =
      ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 &&
      (!permissions.group ||
       ::fchownat(directory.get(), name, static_cast<uid_t>(-1), *permissions.group, 0) == 0) &&
      ::fchmodat(directory.get(), name, mode, 0) == 0 && ::listen(socket.get(), SOMAXCONN) == 0;
  if (!ready) fail_system(errno, "listen on", socket.path());
  return socket;
}

Dialled dial(const std::filesystem::path& directory, Deadline deadline) {
  const Descriptor place = Descriptor::try_open(directory, O_PATH | O_DIRECTORY);
  if (!place) fail_to_connect(directory, errno);
  Connection connection{new_socket(directory)};
  const sockaddr_un address = socket_address(place);
  if (::connect(connection.descriptor(), reinterpret_cast<const sockaddr*>(&address),
                sizeof(address)) != 0) {
    fail_to_connect(directory, errno);
  }
  append_greeting(connection.output, {});
  for (;;) {
    if (!connection.flush()) fail_unreachable(directory, "it hung up");
    connection.wait(false, deadline.clamp(std::chrono::seconds{1}));
    if (!connection.receive()) fail_unreachable(directory, "it hung up");
    std::optional<Greeting> greeting;
    try {
      greeting = connection.input.next_greeting();
    } catch (const Error& error) {
      fail(Errc::incompatible, "{} is not a coordinator: {}", quote_path(directory), error.what());
    }
    if (greeting && greeting->version != wire_version) {
      fail(Errc::incompatible, "the coordinator at {} speaks version {}, not {}; upgrade shmtx",
           quote_path(directory), greeting->version, wire_version);
    }
    if (greeting) return {std::move(connection), greeting->log};
    if (deadline.passed()) fail_unreachable(directory, "it is stopped or overloaded");
  }
}

}  // namespace shmtx::detail::two_phase
