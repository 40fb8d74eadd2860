#include "coordinator/client/channel.hpp"

#include "base/fail.hpp"
#include "base/thread.hpp"
#include "base/wait.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr Milliseconds channel_tick{100};
constexpr Milliseconds redial_interval{25};
constexpr Milliseconds greeting_patience{500};

}  // namespace

Channel::Channel(std::filesystem::path directory, Milliseconds patience)
    : directory_(std::move(directory)), patience_(patience) {
  const Deadline deadline = Deadline::after(patience);
  while (!connection_) {
    try {
      Dialled dialled =
          dial(directory_, Deadline::after(std::max(time_left(deadline), greeting_patience)));
      connection_.emplace(std::move(dialled.connection));
      log_ = dialled.log;
    } catch (const Error& error) {
      if (error.code() != Errc::unavailable || deadline.passed()) throw;
      std::this_thread::sleep_for(deadline.clamp(Milliseconds{5}));
    }
  }
}

void Channel::start(Listener& listener) {
  thread_ = start_thread([this, &listener] { run(listener); });
}

void Channel::stop() {
  {
    const std::lock_guard guard{mutex_};
    stopping_ = true;
    if (connection_) connection_->shut_down();
  }
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
}

LogIdentity Channel::log() {
  const std::lock_guard guard{mutex_};
  return log_;
}

bool Channel::transmit(const Request& message) {
  if (!connection_ || broken_) return false;
  append_frame(connection_->output, message);
  if (connection_->flush()) return true;
  broken_ = true;
  connection_->shut_down();
  return false;
}

void Channel::send(const Request& message) {
  const std::lock_guard guard{mutex_};
  transmit(message);
}

Channel::Reply Channel::call(RequestId id, const Request& message, Deadline deadline) {
  const auto call = std::make_shared<Call>();
  std::unique_lock lock{mutex_};
  if (!transmit(message)) return {};
  calls_.emplace(id, call);
  wait_until(call->ended, lock, deadline, [&] { return call->over; });
  calls_.erase(id);
  return {true, std::move(call->answer)};
}

bool Channel::await_connection(Deadline deadline) {
  std::unique_lock lock{mutex_};
  const auto settled = [this] { return stopping_ || (connection_ && !broken_); };
  return wait_until(changed_, lock, deadline, settled) && !stopping_;
}

void Channel::fail_unanswered() {
  const std::lock_guard guard{mutex_};
  if (!last_failure_.empty()) throw Error(Errc::unavailable, last_failure_);
  fail(Errc::unavailable, "the coordinator at {} does not answer; check that it is running",
       quote_path(directory_));
}

void Channel::run(Listener& listener) {
  Deadline next_tick = Deadline::after(channel_tick);
  while (!stopping_) {
    if (!connection_) {
      if (redial()) listener.connection_restored();
    } else if (!read(listener)) {
      // The listener hears before `hang_up` wakes the callers, so that one who wakes without an
      // answer finds its branches settled.
      listener.connection_lost();
      hang_up();
    }
    if (next_tick.passed()) {
      listener.tick();
      next_tick = Deadline::after(channel_tick);
    }
  }
  hang_up();
}

bool Channel::read(Listener& listener) {
  std::unique_lock lock{mutex_};
  if (!connection_->flush()) connection_->shut_down();
  const bool to_send = !connection_->output.empty();
  lock.unlock();
  connection_->wait(to_send, channel_tick);
  if (!connection_->receive()) return false;
  try {
    while (std::optional<Notice> message = connection_->input.next_notice()) {
      auto* answer = std::get_if<notice::Answer>(&*message);
      if (answer != nullptr && answer->request != RequestId::none) {
        deliver(std::move(*answer));
      } else {
        listener.notify(*message);
      }
    }
  } catch (const Error&) {
    return false;
  }
  return true;
}

void Channel::deliver(notice::Answer answer) {
  std::unique_lock lock{mutex_};
  const auto found = calls_.find(answer.request);
  if (found == calls_.end()) return;
  const std::shared_ptr<Call> call = found->second;
  call->answer = std::move(answer);
  call->over = true;
  lock.unlock();
  call->ended.notify_one();
}

void Channel::hang_up() {
  const std::lock_guard guard{mutex_};
  connection_.reset();
  broken_ = false;
  for (const auto& [id, call] : calls_) {
    call->over = true;
    call->ended.notify_one();
  }
}

bool Channel::redial() {
  std::unique_lock lock{mutex_};
  if (changed_.wait_for(lock, redial_interval, [this] { return stopping_.load(); })) return false;
  lock.unlock();
  try {
    Dialled dialled = dial(directory_, Deadline::after(greeting_patience));
    lock.lock();
    connection_.emplace(std::move(dialled.connection));
    log_ = dialled.log;
    last_failure_.clear();
    changed_.notify_all();
    return true;
  } catch (const Error& error) {
    lock.lock();
    last_failure_ = error.what();
    return false;
  }
}

}  // namespace shmtx::detail::two_phase
