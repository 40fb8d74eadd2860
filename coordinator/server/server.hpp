// The coordinator process: one thread that joins the state machine to a socket, a log and a clock.
// Requests that arrive during a force are handled together, and share the next.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>

#include "coordinator/protocol/coordinator_machine.hpp"
#include "coordinator/server/decision_log.hpp"

namespace shmtx::detail::two_phase {

struct ServerOptions {
  std::filesystem::path directory;
  Permissions permissions{};

  /// Serving ends when this descriptor becomes readable. None if negative.
  int stop_descriptor = -1;

  /// Gets a line for the operator at a time.
  std::function<void(const std::string&)> report = [](const std::string&) {};

  /// How long a client may take over its greeting or one message, or leave its socket full.
  Milliseconds slow_client_patience{10'000};

  CoordinatorSettings settings{};
  std::uint64_t log_room_bytes = DecisionLog::default_room_bytes;

  /// Where the log goes. Null: real files in `directory`.
  Directory* log_directory = nullptr;
};

struct ServerTotals {
  std::uint64_t messages_received = 0;
  std::uint64_t messages_sent = 0;
  std::uint64_t forced_groups = 0;  ///< Forces that a message waited for.
};

/// Creates the directory if need be, waits as a standby while another coordinator has it, and
/// serves until told to stop. Throws if the log fails: a successor settles what was under way.
ServerTotals serve_coordinator(const ServerOptions& options);

}  // namespace shmtx::detail::two_phase
