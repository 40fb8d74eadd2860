#include "runtime/memory/huge_pages.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "base/atomic.hpp"

namespace shmtx::detail {
namespace {

constexpr int collapse_advice = 25;  ///< MADV_COLLAPSE, which older headers lack.
constexpr std::array collapsed_areas{Area::heap_map, Area::data_map, Area::table, Area::heap};

std::uint64_t collapsible_bytes(const Mapping& mapping, Area area) {
  return mapping.backed_bytes(area) / Mapping::huge_page_bytes * Mapping::huge_page_bytes;
}

}  // namespace

bool has_pages_to_collapse(const Mapping& mapping) {
  return std::ranges::any_of(collapsed_areas, [&](Area area) {
    return mapping.header().collapsed_bytes[raw(area)] < collapsible_bytes(mapping, area);
  });
}

void collapse_some_pages(const Mapping& mapping) noexcept {
  constexpr int most_tries = 3;
  for (const Area area : collapsed_areas) {
    std::atomic<std::uint64_t>& done = mapping.header().collapsed_bytes[raw(area)];
    const std::uint64_t end = collapsible_bytes(mapping, area);
    std::uint64_t from = done;
    if (from >= end || !done.compare_exchange_strong(from, from + Mapping::huge_page_bytes))
      continue;
    mapping.note_growth();
    for (int tries = 0; tries < most_tries; ++tries) {
      if (::madvise(mapping.base(area) + from, Mapping::huge_page_bytes, collapse_advice) == 0)
        break;
      if (errno == EAGAIN) continue;
      // The kernel cannot do it, or has no huge page. It is asked again only after more growth.
      raise_to(done, end);
      break;
    }
  }
}

}  // namespace shmtx::detail
