#include "runtime/disk/memory_record.hpp"

#include <bit>

#include "base/checksum.hpp"
#include "base/fail.hpp"
#include "storage/format.hpp"

namespace shmtx::detail {
namespace {

struct StoredAddress {
  static constexpr std::uint64_t expected_magic = magic_number("SHMTXMEM");

  std::uint64_t magic = expected_magic;
  std::uint64_t nonce = 0;
  std::uint64_t heap_bytes = 0;
  std::array<char, 992> directory{};
  std::uint64_t checksum = 0;
};

}  // namespace

MemoryRecord encode_memory_record(const MemoryAddress& address) {
  StoredAddress stored{.nonce = address.nonce, .heap_bytes = address.heap_bytes};
  const std::string& directory = address.directory.native();
  if (directory.size() >= stored.directory.size()) {
    fail(Errc::limit_exceeded, "the memory directory {} has a path of over {} bytes",
         quote(directory), stored.directory.size() - 1);
  }
  directory.copy(stored.directory.data(), directory.size());
  stored.checksum = own_checksum(stored);
  return std::bit_cast<MemoryRecord>(stored);
}

std::optional<MemoryAddress> decode_memory_record(const MemoryRecord& record) {
  const auto stored = std::bit_cast<StoredAddress>(record);
  if (stored.magic != StoredAddress::expected_magic || stored.checksum != own_checksum(stored) ||
      stored.directory.front() != '/' || stored.directory.back() != '\0' ||
      stored.heap_bytes > Mapping::largest_heap_bytes) {
    return std::nullopt;
  }
  return MemoryAddress{stored.directory.data(), stored.nonce, stored.heap_bytes};
}

}  // namespace shmtx::detail
