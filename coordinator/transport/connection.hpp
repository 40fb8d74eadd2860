// The coordinator's Unix socket, from either end. Nothing here blocks unless it takes a deadline.
#pragma once

#include <filesystem>
#include <string>

#include "base/descriptor.hpp"
#include "coordinator/transport/wire.hpp"

namespace shmtx::detail::two_phase {

inline constexpr const char* coordinator_socket_name = "socket";

class Connection {
 public:
  explicit Connection(Descriptor socket) : socket_(std::move(socket)) {}

  int descriptor() const { return socket_.get(); }

  /// Feeds `input` with some of what has arrived. False once the other end has gone.
  bool receive();

  /// Sends as much of `output` as the socket takes. False once the other end has gone, or has left
  /// too much unread.
  bool flush();

  /// Until something arrives, or there is room to send if `to_send`.
  void wait(bool to_send, Clock::duration longest) const;

  /// Ends the connection for both sides, and wakes a thread in `wait`.
  void shut_down() const;

  // One thread may receive while another sends.
  WireParser input;
  std::string output;

 private:
  Descriptor socket_;
};

/// Replaces any socket in the directory with one that only `permissions` may use.
Descriptor listen_in(const Descriptor& directory, const Permissions& permissions);

struct Dialled {
  Connection connection;
  LogIdentity log;
};

/// One attempt to connect and exchange greetings. Throws `unavailable` if a later one might work.
Dialled dial(const std::filesystem::path& directory, Deadline deadline);

}  // namespace shmtx::detail::two_phase
