#include <map>

#include "base/fail.hpp"
#include "runtime/memory/size_classes.hpp"

namespace shmtx::detail {

void Allocator::audit(FunctionRef<void(std::uint64_t, std::size_t)> piece,
                      FunctionRef<void(const std::string&)> problem) const {
  // The spans that belong on a list, and which.
  std::map<std::uint32_t, const Cell<std::uint32_t>*> listed;
  std::uint32_t used = 0;
  bool after_free = false;
  for (std::uint32_t unit = 1; unit < top();) {
    const AllocatorUnit& first = units_[unit];
    const SpanTag tag = SpanTag::of(first);
    if (tag.kind == SpanTag::untagged || tag.first != unit || tag.length == 0 ||
        tag.last() >= top() || units_[tag.last()].tag.get() != tag.bits() ||
        (tag.is_slab() && tag.size_class() >= size_classes.size())) {
      return problem(fmt::format("the span at unit {} has a wrong tag", unit));
    }

    const std::uint64_t address = std::uint64_t{unit} * unit_bytes;
    const bool free = tag.kind == SpanTag::free;
    std::uint64_t count = 0;
    if (free) {
      listed[unit] = &state_.free_spans[span_bin_of(tag.length)];
      if (after_free || tag.last() + 1 == top()) {
        problem(fmt::format("the free span at unit {} was not joined to its neighbour", unit));
      }
    } else if (!tag.is_slab()) {
      piece(address, tag.length * unit_bytes);
    } else {
      const SizeClass& shape = size_classes[tag.size_class()];
      for (std::uint32_t i = 0; i < shape.pieces; ++i) {
        if ((first.used_blocks[i / 64].get() >> i % 64 & 1) == 0) continue;
        piece(address + std::uint64_t{i} * shape.piece_bytes, shape.piece_bytes);
        ++count;
      }
      if (count == 0) problem(fmt::format("the slab at unit {} is empty", unit));
      if (count < shape.pieces) listed[unit] = &state_.open_slabs[tag.size_class()];
    }
    if (count != first.used_count.get()) problem(fmt::format("unit {} has a wrong count", unit));
    used += free ? 0 : tag.length;
    after_free = free;
    unit += tag.length;
  }
  if (used != used_units()) problem(fmt::format("{} units are used, not {}", used, used_units()));

  const auto follow = [&](const Cell<std::uint32_t>& list) {
    for (std::uint32_t previous = 0, unit = list.get(); unit != 0;) {
      const auto expected = listed.find(unit);
      if (expected == listed.end() || expected->second != &list ||
          units_[unit].previous.get() != previous) {
        return problem(fmt::format("unit {} is on the wrong list", unit));
      }
      listed.erase(expected);
      previous = std::exchange(unit, units_[unit].next.get());
    }
  };
  for (const Cell<std::uint32_t>& list : state_.open_slabs) follow(list);
  for (const Cell<std::uint32_t>& list : state_.free_spans) follow(list);
  if (!listed.empty()) problem(fmt::format("unit {} is on no list", listed.begin()->first));
}

}  // namespace shmtx::detail
