// The coordinator's log. The input is given the checksums that it could never find by itself.
#include "coordinator/server/decision_log.hpp"

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "coordinator/protocol/coordinator_machine.hpp"
#include "fuzz.hpp"

using namespace shmtx::two_phase;

namespace {

std::string checksum_of(std::string_view bytes) {
  return shmtx::detail::encode(shmtx::detail::checksum(shmtx::detail::bytes_of_text(bytes)));
}

void recover_from(const std::string& contents) {
  try {
    CoordinatorMachine machine{parse_decision_log(contents, "log").decisions, {}};
    machine.receive(PeerId{1}, request::Begin{{}, 1000});
    machine.set_clock(std::chrono::hours{1});
    machine.tick();
    for (const DecisionRecord& change : machine.decisions().snapshot()) {
      shmtx::fuzz::insist(
          shmtx::detail::decode<DecisionRecord>(shmtx::detail::encode(change)).has_value());
    }
  } catch (const shmtx::Error& error) {
    if (error.code() != shmtx::Errc::corrupt && error.code() != shmtx::Errc::incompatible) throw;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string input{reinterpret_cast<const char*>(data), size};
  std::string header = "shmtxDLG" + shmtx::detail::encode(std::array<std::uint64_t, 4>{1, 7, 0, 0});
  header += checksum_of(header);
  const auto group = [&](const std::string& records) {
    const std::string rest =
        shmtx::detail::encode(std::array<std::uint64_t, 3>{header.size(), 0, records.size()}) +
        records;
    return checksum_of(rest) + rest;
  };
  recover_from(input);
  recover_from(header + group(input));
  recover_from(header + group({}) + input);
  return 0;
}
