// Hands out pieces of a range of addresses: the heap in memory, and the data space of the files.
//
// The range is cut into spans of 4 KiB units. A span is free, one large piece, or a slab of equal
// small pieces with a bit for each. Free neighbours are always joined. All bookkeeping lies outside
// the range, so freeing a piece does not disturb a reader that is still looking at it.
//
// The first and last unit of every span, and all units of a slab, carry a true tag. The bits and
// the count of a unit are zero unless it starts a slab. Unit 0 is never used, so 0 can mean "none".
#pragma once

#include <optional>

#include <shmtx/detail/function_ref.hpp>

#include "runtime/memory/latch.hpp"

namespace shmtx::detail {

class Allocator {
 public:
  static constexpr std::size_t unit_bytes = 4096;

  static Allocator heap(const Memory& memory) {
    return {memory, memory.header().heap, Area::heap_map};
  }
  static Allocator data_space(const Memory& memory) {
    return {memory, memory.header().data_space, Area::data_map};
  }

  /// The room that a request takes, and the span that it may have to open. Part of the file format.
  static std::size_t piece_bytes(std::size_t size);
  static std::uint32_t span_units(std::size_t size);

  /// Part of the caller's step. Changes nothing and gives nothing if that would use units from
  /// `limit` on, or leave fewer than `spare` of those before it free.
  std::optional<std::uint64_t> allocate(Latch& latch, std::size_t size, std::uint32_t limit,
                                        std::uint32_t spare = 0) const;

  /// Part of the caller's step.
  void free(Latch& latch, std::uint64_t address) const;

  std::uint32_t top() const { return std::max(state_.top.get(), 1U); }
  std::uint32_t used_units() const { return state_.used_units.get(); }

  /// To rebuild an empty allocator from what the files hold: `claim` each piece, then
  /// `finish_claims`. Returns false for a piece that overlaps another or that `allocate` could not
  /// have given.
  bool claim(std::uint64_t address, std::size_t size) const;
  void finish_claims(Latch& latch) const;

  /// Calls `piece(address, bytes)` for each piece in use, in order, and `problem(text)` for each
  /// broken invariant. Needs the latch.
  void audit(FunctionRef<void(std::uint64_t, std::size_t)> piece,
             FunctionRef<void(const std::string&)> problem) const;

 private:
  Allocator(const Memory& memory, AllocatorState& state, Area map)
      : state_(state), units_(reinterpret_cast<AllocatorUnit*>(memory.mapping().base(map))) {}

  std::uint32_t take_span(Latch& latch, std::uint32_t length, std::uint32_t limit,
                          std::uint32_t spare) const;
  std::uint32_t find_free_span(std::uint32_t length) const;
  void give_back_span(Latch& latch, std::uint32_t first, std::uint32_t length) const;
  void list_free_span(Latch& latch, std::uint32_t first, std::uint32_t length) const;
  void link(Latch& latch, Cell<std::uint32_t>& list, std::uint32_t unit) const;
  void unlink(Latch& latch, Cell<std::uint32_t>& list, std::uint32_t unit) const;

  AllocatorState& state_;
  AllocatorUnit* units_;
};

}  // namespace shmtx::detail
