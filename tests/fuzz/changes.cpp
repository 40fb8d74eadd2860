// Lists of changes: whatever parses must encode to the same bytes.
#include <algorithm>

#include "fuzz.hpp"
#include "storage/change.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = shmtx::detail;
  const detail::Bytes whole = shmtx::fuzz::input(data, size);
  if (!detail::is_well_formed(whole)) return 0;
  detail::ChangeWriter writer;
  detail::Bytes list = whole;
  for (detail::Change change{}; !list.empty() && next_change(list, change);) {
    writer.add(change.space, change.address, change.bytes);
  }
  shmtx::fuzz::insist(std::ranges::equal(writer.bytes(), whole));
  return 0;
}
