// The two ends of a coordinator's socket.
#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "coordinator/server/server.hpp"
#include "coordinator/transport/connection.hpp"

namespace shmtx::test {

/// Waits that only guard against a hang.
inline constexpr std::chrono::milliseconds long_enough{120'000};

/// A coordinator on a thread of this process, for tests that need its options or its totals.
class ServerThread {
 public:
  explicit ServerThread(two_phase::ServerOptions options);
  ~ServerThread() { stop(); }

  two_phase::ServerTotals stop();
  bool has_reported(const std::string& words);

 private:
  detail::Descriptor stop_;
  std::mutex mutex_;
  std::string reports_;
  two_phase::ServerTotals totals_;
  std::thread thread_;
};

/// Speaks the wire protocol by hand.
class RawClient {
 public:
  explicit RawClient(const std::filesystem::path& directory);

  void send(const two_phase::Request& message);
  void send_bytes(const std::string& bytes);
  bool is_dropped();

  template <class Kind>
  Kind receive() {
    return std::get<Kind>(next());
  }

  two_phase::notice::Answer call(const two_phase::Request& message) {
    send(message);
    return receive<two_phase::notice::Answer>();
  }

 private:
  two_phase::Notice next();

  std::optional<two_phase::Connection> connection_;
};

}  // namespace shmtx::test
