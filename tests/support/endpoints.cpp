#include "support/endpoints.hpp"

#include <sys/eventfd.h>

#include "support/process.hpp"

namespace shmtx::test {

using detail::Deadline;
using detail::Descriptor;
using two_phase::Notice;
using two_phase::Request;
using two_phase::ServerOptions;
using two_phase::ServerTotals;

ServerThread::ServerThread(ServerOptions options)
    : stop_(Descriptor::adopt([] { return ::eventfd(0, EFD_CLOEXEC); }, {})) {
  options.stop_descriptor = stop_.get();
  options.report = [this](const std::string& line) {
    const std::lock_guard guard{mutex_};
    reports_ += line + "\n";
  };
  thread_ = std::thread{[this, options] { totals_ = serve_coordinator(options); }};
  await([this] { return has_reported("listening"); });
}

ServerTotals ServerThread::stop() {
  ::eventfd_write(stop_.get(), 1);
  if (thread_.joinable()) thread_.join();
  return totals_;
}

bool ServerThread::has_reported(const std::string& words) {
  const std::lock_guard guard{mutex_};
  return reports_.find(words) != std::string::npos;
}

RawClient::RawClient(const std::filesystem::path& directory)
    : connection_(two_phase::dial(directory, Deadline::after(long_enough)).connection) {}

void RawClient::send(const Request& message) {
  two_phase::append_frame(connection_->output, message);
  send_bytes({});
}

void RawClient::send_bytes(const std::string& bytes) {
  connection_->output += bytes;
  await([this] { return !connection_->flush() || connection_->output.empty(); });
}

bool RawClient::is_dropped() { return !connection_->receive(); }

Notice RawClient::next() {
  std::optional<Notice> message;
  await([&] {
    const bool connected = connection_->receive();
    message = connection_->input.next_notice();
    require(connected || message, "the coordinator keeps the connection");
    return message.has_value();
  });
  return *message;
}

}  // namespace shmtx::test
