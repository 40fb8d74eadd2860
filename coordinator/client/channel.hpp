// A client's connection to its coordinator, and the thread that reads it and restores it.
#pragma once

#include <atomic>
#include <condition_variable>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "coordinator/transport/connection.hpp"

namespace shmtx::detail::two_phase {

class Channel {
 public:
  /// Called on the channel's thread, with no lock held, in the order of events. Must not block.
  class Listener {
   public:
    virtual ~Listener() = default;

    /// Everything but the answers to `call`.
    virtual void notify(const Notice& message) = 0;
    virtual void connection_lost() = 0;
    virtual void connection_restored() = 0;

    /// About ten times a second.
    virtual void tick() = 0;
  };

  struct Reply {
    bool sent = false;
    std::optional<notice::Answer> answer;
  };

  /// Throws `unavailable` if no coordinator appears within `patience`.
  Channel(std::filesystem::path directory, Milliseconds patience);
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;
  ~Channel() { stop(); }

  void start(Listener& listener);
  void stop();

  const std::filesystem::path& directory() const { return directory_; }
  Milliseconds patience() const { return patience_; }
  LogIdentity log();
  bool is_connected() { return await_connection(Deadline::now()); }

  /// Dropped if there is no connection.
  void send(const Request& message);

  /// One attempt, which ends without an answer if the connection does.
  template <class Message>
  Reply call(Message message, Deadline deadline) {
    const RequestId id{++last_request_};
    message.request = id;
    return call(id, Request{std::move(message)}, deadline);
  }

  /// Repeats the request over new connections until it is answered. Gives up at the deadline, or
  /// once the coordinator has been away for `patience`.
  template <class Message>
  std::optional<notice::Answer> insist(const Message& message, Deadline deadline) {
    while (await_connection(earlier(deadline, Deadline::after(patience_)))) {
      Reply reply = call(message, deadline);
      if (reply.answer || deadline.passed()) return std::move(reply.answer);
    }
    return std::nullopt;
  }

  /// Throws `unavailable`, with the reason why `insist` has failed.
  [[noreturn]] void fail_unanswered();

 private:
  struct Call {
    std::condition_variable ended;
    bool over = false;
    std::optional<notice::Answer> answer;
  };

  Reply call(RequestId id, const Request& message, Deadline deadline);
  bool await_connection(Deadline deadline);
  bool transmit(const Request& message);  // Needs `mutex_`.
  void run(Listener& listener);
  bool read(Listener& listener);
  void deliver(notice::Answer answer);
  void hang_up();
  bool redial();

  std::filesystem::path directory_;
  Milliseconds patience_;
  std::atomic<std::uint64_t> last_request_ = 0;

  // Only the channel's thread changes `connection_` or uses its input, and so reads them unlocked.
  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<Connection> connection_;
  bool broken_ = false;
  LogIdentity log_{};
  std::string last_failure_;
  std::map<RequestId, std::shared_ptr<Call>> calls_;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace shmtx::detail::two_phase
