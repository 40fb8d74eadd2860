// A prepared branch's record: whatever parses must encode to the same bytes.
#include "runtime/transaction/branch_record.hpp"

#include <algorithm>

#include "base/codec.hpp"
#include "fuzz.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const shmtx::detail::Bytes encoded = shmtx::fuzz::input(data, size);
  if (const auto record = shmtx::detail::BranchRecord::decode(encoded)) {
    shmtx::fuzz::insist(record->encode() == shmtx::detail::text_of(encoded));
  }
  return 0;
}
