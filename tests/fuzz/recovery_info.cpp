// What a region stores about a global transaction, and the names that users and resources hand in.
#include "coordinator/client/recovery_info.hpp"

#include "base/codec.hpp"
#include "coordinator/client/heuristics.hpp"
#include "coordinator/protocol/transaction_names.hpp"
#include "coordinator/resources/xid.hpp"
#include "fuzz.hpp"

using namespace shmtx::two_phase;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string input{reinterpret_cast<const char*>(data), size};
  const auto expect_same = [&](const std::string& again) { shmtx::fuzz::insist(again == input); };
  if (const auto recovery_info = parse_recovery_info(input))
    expect_same(encode_recovery_info(*recovery_info));
  if (const auto heuristic = shmtx::detail::decode<Heuristic>(input))
    expect_same(shmtx::detail::encode(*heuristic));
  if (const auto id = parse_transaction_id(input)) expect_same(to_text(*id));
  if (const auto token = parse_token(input)) expect_same(to_text(*token));
  if (const auto branch = parse_branch_name(input, "r")) expect_same(branch_name(*branch, "r"));
  if (const auto xid = parse_xid(input)) expect_same(global_id_of(&*xid).value());
  return 0;
}
