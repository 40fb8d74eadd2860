// A connection's bytes: one `Greeting` each way, then frames, each a 32-bit length and a message.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "coordinator/protocol/messages.hpp"

namespace shmtx::detail::two_phase {

inline constexpr std::uint32_t wire_version = 1;
inline constexpr std::size_t frame_limit_bytes = 1 << 20;

/// A client sends the newest version it speaks and no log. The coordinator replies with the version
/// that both will use, and its log.
struct Greeting {
  static constexpr std::uint64_t expected_magic = 0x43'50'32'78'74'6d'68'73;  // "shmtx2PC"

  std::uint64_t magic = expected_magic;
  std::uint32_t version = wire_version;
  std::uint32_t reserved = 0;
  LogIdentity log{};
};
static_assert(sizeof(Greeting) == 24);

void append_greeting(std::string& output, LogIdentity log);
void append_frame(std::string& output, const Request& message);
void append_frame(std::string& output, const Notice& message);

/// Cuts a stream into messages. Each `next_` call gives nothing until enough has been fed, and
/// throws `incompatible` at bytes that break the format.
class WireParser {
 public:
  void feed(std::string_view bytes);

  std::optional<Greeting> next_greeting();
  std::optional<Request> next_request();
  std::optional<Notice> next_notice();

  bool holds_part_of_a_message() const { return used_ < buffer_.size(); }

 private:
  template <class Message>
  std::optional<Message> next();

  std::string buffer_;
  std::size_t used_ = 0;
};

}  // namespace shmtx::detail::two_phase
