// A coordinator on a thread of this process, started again whenever its log fails, as a service
// manager would.
#pragma once

#include <atomic>
#include <thread>

#include "coordinator/server/server.hpp"

namespace shmtx::crash {

class RestartingServer {
 public:
  /// `after_failure` runs on the server's thread. If it throws, the process ends.
  RestartingServer(detail::two_phase::ServerOptions options,
                   std::function<void(const Error&)> after_failure);
  ~RestartingServer();

 private:
  detail::Descriptor stop_;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace shmtx::crash
