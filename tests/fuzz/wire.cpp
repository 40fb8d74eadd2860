// A client's bytes, through the parser and into the coordinator's state machine.
#include "coordinator/transport/wire.hpp"

#include "coordinator/protocol/coordinator_machine.hpp"
#include "fuzz.hpp"

using namespace shmtx::two_phase;

namespace {

/// Whatever the coordinator sends, a client must be able to read.
void check_replies(CoordinatorMachine& machine) {
  for (const auto& [peer, message] : machine.output().messages) {
    std::string bytes;
    append_frame(bytes, message);
    WireParser parser;
    parser.feed(bytes);
    shmtx::fuzz::insist(parser.next_notice().has_value());
  }
  machine.output().clear();
}

template <class Next>
auto unless_refused(Next next) -> decltype(next()) {
  try {
    return next();
  } catch (const shmtx::Error& error) {
    if (error.code() != shmtx::Errc::incompatible) throw;
    return std::nullopt;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view input{reinterpret_cast<const char*>(data), size};
  WireParser client;
  client.feed(input);
  unless_refused([&] { return client.next_greeting(); });
  while (unless_refused([&] { return client.next_notice(); })) continue;

  CoordinatorMachine machine{DecisionState{}, {}};
  machine.receive(PeerId{1}, request::Begin{{}, 1000});
  WireParser server;
  server.feed(input);
  std::string again;
  Milliseconds clock{0};
  while (const auto message = unless_refused([&] { return server.next_request(); })) {
    append_frame(again, *message);
    machine.receive(PeerId{1 + again.size() % 2}, *message);
    machine.set_clock(clock += Milliseconds{100});
    machine.tick();
    check_replies(machine);
  }
  shmtx::fuzz::insist(input.starts_with(again));
  machine.disconnect(PeerId{1});
  machine.disconnect(PeerId{2});
  check_replies(machine);
  return 0;
}
