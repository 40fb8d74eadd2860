// The lock file's record. The input is given its magic number and checksum, to get past them.
#include "runtime/disk/memory_record.hpp"

#include "base/checksum.hpp"
#include "fuzz.hpp"
#include "storage/format.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = shmtx::detail;
  detail::MemoryRecord record{};
  const auto covered = std::span{record}.first(record.size() - 8);
  for (std::size_t i = 8; size > 0 && i < std::min(8 + size * 4, covered.size()); ++i) {
    covered[i] = std::byte{data[(i - 8) % size]};
  }
  detail::store(record.data(), detail::magic_number("SHMTXMEM"));
  detail::store(&record[covered.size()], detail::checksum(covered));

  const auto address = detail::decode_memory_record(record);
  if (!address) return 0;
  const auto again = detail::decode_memory_record(detail::encode_memory_record(*address));
  shmtx::fuzz::insist(again && again->directory.is_absolute() &&
                      again->directory == address->directory && again->nonce == address->nonce &&
                      again->heap_bytes == address->heap_bytes);
  return 0;
}
