#include "coordinator/transport/wire.hpp"

#include "base/codec.hpp"
#include "base/fail.hpp"

namespace shmtx::detail::two_phase {
namespace {

template <class Message>
void append_framed(std::string& output, const Message& message) {
  const std::size_t start = output.size();
  std::uint32_t length = 0;
  Encoder encoder{output};
  encoder.put(length);
  encoder.put(message);
  length = static_cast<std::uint32_t>(output.size() - start - sizeof(length));
  std::memcpy(&output[start], &length, sizeof(length));
}

}  // namespace

void append_greeting(std::string& output, LogIdentity log) {
  Encoder{output}.put(Greeting{.log = log});
}

void append_frame(std::string& output, const Request& message) { append_framed(output, message); }

void append_frame(std::string& output, const Notice& message) { append_framed(output, message); }

void WireParser::feed(std::string_view bytes) {
  buffer_.erase(0, std::exchange(used_, 0));
  buffer_ += bytes;
}

std::optional<Greeting> WireParser::next_greeting() {
  Greeting greeting;
  if (!Decoder{std::string_view{buffer_}.substr(used_)}.get(greeting)) return std::nullopt;
  if (greeting.magic != Greeting::expected_magic || greeting.version == 0) {
    fail(Errc::incompatible, "it does not speak shmtx's commit protocol");
  }
  used_ += sizeof(greeting);
  return greeting;
}

template <class Message>
std::optional<Message> WireParser::next() {
  const std::string_view rest = std::string_view{buffer_}.substr(used_);
  std::uint32_t length = 0;
  if (!Decoder{rest}.get(length)) return std::nullopt;
  if (length > frame_limit_bytes) {
    fail(Errc::incompatible, "it announced a message of {} bytes, and the limit is {}", length,
         frame_limit_bytes);
  }
  if (rest.size() < sizeof(length) + length) return std::nullopt;
  std::optional<Message> message = decode<Message>(rest.substr(sizeof(length), length));
  if (!message) fail(Errc::incompatible, "it sent a malformed message");
  used_ += sizeof(length) + length;
  return message;
}

std::optional<Request> WireParser::next_request() { return next<Request>(); }

std::optional<Notice> WireParser::next_notice() { return next<Notice>(); }

}  // namespace shmtx::detail::two_phase
