#include "crash/restarting_server.hpp"

#include <sys/eventfd.h>

namespace shmtx::crash {

RestartingServer::RestartingServer(detail::two_phase::ServerOptions options,
                                   std::function<void(const Error&)> after_failure)
    : stop_(detail::Descriptor::adopt([] { return ::eventfd(0, EFD_CLOEXEC); }, {})) {
  options.stop_descriptor = stop_.get();
  thread_ = std::thread{[this, options, after_failure = std::move(after_failure)] {
    while (!stopping_) {
      try {
        detail::two_phase::serve_coordinator(options);
      } catch (const Error& error) {
        after_failure(error);
      }
    }
  }};
}

RestartingServer::~RestartingServer() {
  stopping_ = true;
  ::eventfd_write(stop_.get(), 1);
  thread_.join();
}

}  // namespace shmtx::crash
