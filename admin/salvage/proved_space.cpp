#include "admin/salvage/proved_space.hpp"

#include <algorithm>

namespace shmtx::detail {

void ProvedSpace::overwrite(std::uint64_t address, Bytes bytes) {
  std::ranges::copy(bytes, data() + address);
  if (!lost_[address / page_bytes]) return;
  std::bitset<page_bytes>& supplied = supplied_[address / page_bytes];
  for (std::size_t i = 0; i < bytes.size(); ++i) supplied.set(address % page_bytes + i);
}

bool ProvedSpace::is_proved(std::uint64_t address, std::uint64_t length) const {
  if (address > size() || length > size() - address) return false;
  for (const std::uint64_t end = address + length; address < end;) {
    const std::uint64_t page = address / page_bytes;
    const std::uint64_t stop = std::min(end, (page + 1) * page_bytes);
    if (lost_[page]) {
      const auto supplied = supplied_.find(page);
      if (supplied == supplied_.end()) return false;
      for (; address < stop; ++address) {
        if (!supplied->second[address % page_bytes]) return false;
      }
    }
    address = stop;
  }
  return true;
}

}  // namespace shmtx::detail
