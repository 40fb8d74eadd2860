#include "runtime/memory/allocator.hpp"

#include "base/assert.hpp"
#include "runtime/memory/size_classes.hpp"

namespace shmtx::detail {

std::size_t Allocator::piece_bytes(std::size_t size) {
  return size > largest_small_bytes ? round_up(size, unit_bytes)
                                    : size_classes[size_class_of(size)].piece_bytes;
}

std::uint32_t Allocator::span_units(std::size_t size) {
  return size > largest_small_bytes ? static_cast<std::uint32_t>(divide_up(size, unit_bytes))
                                    : size_classes[size_class_of(size)].units;
}

std::optional<std::uint64_t> Allocator::allocate(Latch& latch, std::size_t size,
                                                 std::uint32_t limit, std::uint32_t spare) const {
  if (size > largest_small_bytes) {
    const std::uint32_t length = span_units(size);
    const SpanTag tag{SpanTag::large, take_span(latch, length, limit, spare), length};
    if (tag.first == 0) return std::nullopt;
    latch.journalled_store(units_[tag.first].tag, tag.bits());
    latch.journalled_store(units_[tag.last()].tag, tag.bits());
    return std::uint64_t{tag.first} * unit_bytes;
  }

  const std::uint32_t size_class = size_class_of(size);
  const SizeClass& shape = size_classes[size_class];
  Cell<std::uint32_t>& open = state_.open_slabs[size_class];
  if (open.get() == 0) {
    const SpanTag tag{SpanTag::first_slab + size_class, take_span(latch, shape.units, limit, spare),
                      shape.units};
    if (tag.first == 0) return std::nullopt;
    for (std::uint32_t i = tag.first; i <= tag.last(); ++i)
      latch.journalled_store(units_[i].tag, tag.bits());
    link(latch, open, tag.first);
  }

  const std::uint32_t first = open.get();
  AllocatorUnit& slab = units_[first];
  SHMTX_ASSERT(slab.used_count.get() < shape.pieces);
  std::size_t word = 0;
  while (~slab.used_blocks[word].get() == 0) ++word;
  const std::uint64_t bits = slab.used_blocks[word].get();
  latch.journalled_store(slab.used_blocks[word], bits | (bits + 1));
  latch.journalled_store(slab.used_count, slab.used_count.get() + 1);
  if (slab.used_count.get() == shape.pieces) unlink(latch, open, first);
  const std::size_t piece = word * 64 + static_cast<std::size_t>(std::countr_one(bits));
  return std::uint64_t{first} * unit_bytes + piece * shape.piece_bytes;
}

void Allocator::free(Latch& latch, std::uint64_t address) const {
  const SpanTag tag = SpanTag::of(units_[address / unit_bytes]);
  SHMTX_ASSERT(tag.is_slab() || (tag.kind == SpanTag::large && address == tag.first * unit_bytes));
  if (tag.is_slab()) {
    const SizeClass& shape = size_classes[tag.size_class()];
    Cell<std::uint32_t>& open = state_.open_slabs[tag.size_class()];
    AllocatorUnit& slab = units_[tag.first];
    const std::uint32_t piece =
        static_cast<std::uint32_t>(address - std::uint64_t{tag.first} * unit_bytes) /
        shape.piece_bytes;
    if (slab.used_count.get() == shape.pieces) link(latch, open, tag.first);
    Cell<std::uint64_t>& word = slab.used_blocks[piece / 64];
    SHMTX_ASSERT((word.get() >> piece % 64 & 1) != 0);
    latch.journalled_store(word, word.get() & ~(std::uint64_t{1} << piece % 64));
    latch.journalled_store(slab.used_count, slab.used_count.get() - 1);
    if (slab.used_count.get() > 0) return;
    unlink(latch, open, tag.first);
  }
  give_back_span(latch, tag.first, tag.length);
}

std::uint32_t Allocator::find_free_span(std::uint32_t length) const {
  constexpr int most_tries = 16;
  const std::uint32_t own_bin = span_bin_of(length);
  std::uint32_t span = state_.free_spans[own_bin].get();
  for (int tries = 0; span != 0 && tries < most_tries; ++tries, span = units_[span].next.get()) {
    if (SpanTag::of(units_[span]).length >= length) return span;
  }
  const std::uint32_t last_bin = span_bin_of(top() - used_units());
  for (std::uint32_t bin = own_bin + 1; bin <= last_bin; ++bin) {
    if (state_.free_spans[bin].get() != 0) return state_.free_spans[bin].get();
  }
  return 0;
}

std::uint32_t Allocator::take_span(Latch& latch, std::uint32_t length, std::uint32_t limit,
                                   std::uint32_t spare) const {
  if (used_units() + length + spare >= limit) return 0;
  std::uint32_t first = find_free_span(length);
  if (first != 0) {
    const std::uint32_t found = SpanTag::of(units_[first]).length;
    unlink(latch, state_.free_spans[span_bin_of(found)], first);
    if (found > length) list_free_span(latch, first + length, found - length);
  } else {
    first = top();
    if (first + length > limit) return 0;
    latch.journalled_store(state_.top, first + length);
  }
  latch.journalled_store(state_.used_units, used_units() + length);
  return first;
}

void Allocator::give_back_span(Latch& latch, std::uint32_t first, std::uint32_t length) const {
  latch.journalled_store(state_.used_units, used_units() - length);
  const auto absorb_if_free = [&](std::uint32_t unit) {
    const SpanTag neighbour = SpanTag::of(units_[unit]);
    if (neighbour.kind != SpanTag::free) return;
    unlink(latch, state_.free_spans[span_bin_of(neighbour.length)], neighbour.first);
    first = std::min(first, neighbour.first);
    length += neighbour.length;
  };
  absorb_if_free(first - 1);
  if (first + length == top()) return latch.journalled_store(state_.top, first);
  absorb_if_free(first + length);
  list_free_span(latch, first, length);
}

void Allocator::list_free_span(Latch& latch, std::uint32_t first, std::uint32_t length) const {
  const SpanTag tag{SpanTag::free, first, length};
  latch.journalled_store(units_[first].tag, tag.bits());
  latch.journalled_store(units_[tag.last()].tag, tag.bits());
  link(latch, state_.free_spans[span_bin_of(length)], first);
}

void Allocator::link(Latch& latch, Cell<std::uint32_t>& list, std::uint32_t unit) const {
  const std::uint32_t next = list.get();
  latch.journalled_store(units_[unit].next, next);
  latch.journalled_store(units_[unit].previous, 0);
  if (next != 0) latch.journalled_store(units_[next].previous, unit);
  latch.journalled_store(list, unit);
}

void Allocator::unlink(Latch& latch, Cell<std::uint32_t>& list, std::uint32_t unit) const {
  const std::uint32_t next = units_[unit].next.get();
  const std::uint32_t previous = units_[unit].previous.get();
  latch.journalled_store(previous != 0 ? units_[previous].next : list, next);
  if (next != 0) latch.journalled_store(units_[next].previous, previous);
}

// Going back a piece at a time, the first unit boundary is the start of the slab, since a slab is
// the shortest span that ends on one. The unit map must be backed up to the end of that slab.
bool Allocator::claim(std::uint64_t address, std::size_t size) const {
  const bool small = size <= largest_small_bytes;
  const std::size_t bytes = piece_bytes(size);
  const std::uint32_t pieces = small ? size_classes[size_class_of(size)].pieces : 1;
  SpanTag tag{small ? SpanTag::first_slab + size_class_of(size) : SpanTag::large,
              SpanTag::of(units_[address / unit_bytes]).first, span_units(size)};
  if (tag.first == 0) {
    std::uint64_t start = address;
    for (std::uint32_t i = 1; i < pieces && start % unit_bytes != 0 && start >= bytes; ++i) {
      start -= bytes;
    }
    tag.first = static_cast<std::uint32_t>(start / unit_bytes);
    if (start % unit_bytes != 0 || tag.first == 0) return false;
    for (std::uint32_t i = tag.first; i <= tag.last(); ++i) {
      if (units_[i].tag.get() != 0) return false;
      units_[i].tag.plain_store(tag.bits());
    }
    state_.top.plain_store(std::max(top(), tag.last() + 1));
    state_.used_units.plain_store(used_units() + tag.length);
    if (!small) return true;
  }

  AllocatorUnit& slab = units_[tag.first];
  const std::uint64_t offset = address - std::uint64_t{tag.first} * unit_bytes;
  if (!small || slab.tag.get() != tag.bits() || offset % bytes != 0) return false;
  Cell<std::uint64_t>& word = slab.used_blocks[offset / bytes / 64];
  const std::uint64_t bit = std::uint64_t{1} << offset / bytes % 64;
  if ((word.get() & bit) != 0) return false;
  word.plain_store(word.get() | bit);
  slab.used_count.plain_store(slab.used_count.get() + 1);
  return true;
}

void Allocator::finish_claims(Latch& latch) const {
  for (std::uint32_t unit = 1; unit < top(); latch.end_step()) {
    const SpanTag tag = SpanTag::of(units_[unit]);
    if (tag.kind == SpanTag::untagged) {
      const std::uint32_t first = unit;
      while (units_[unit].tag.get() == 0) ++unit;
      list_free_span(latch, first, unit - first);
      continue;
    }
    if (tag.is_slab() && units_[unit].used_count.get() < size_classes[tag.size_class()].pieces) {
      link(latch, state_.open_slabs[tag.size_class()], unit);
    }
    unit += tag.length;
  }
}

}  // namespace shmtx::detail
