#include <map>

#include "runtime/commit/crash_repair.hpp"
#include "runtime/memory/allocator.hpp"
#include "support/property.hpp"

namespace shmtx::test {
namespace {

using detail::Allocator;
using Pieces = std::map<std::uint64_t, std::size_t>;

constexpr std::uint32_t allocator_limit = 20'000;

struct AllocatorRig {
  AllocatorRig() {
    memory.mapping().back(detail::Area::data_map, allocator_limit * sizeof(detail::AllocatorUnit));
  }

  /// What the allocator says is in use. Fails the property if it is unsound.
  Pieces audited() const {
    Pieces pieces;
    allocator.audit([&](std::uint64_t address, std::size_t size) { pieces[address] = size; },
                    [](const std::string& problem) { RC_FAIL(problem); });
    return pieces;
  }

  detail::Memory memory{detail::Mapping::create_private(), "test", detail::repair_after_death};
  detail::Latch latch{memory, {}};
  Allocator allocator = Allocator::data_space(memory);
};

TEST(Allocator, KeepsPiecesApartRebuildsFromThemAndGetsAllBack) {
  check_property(100, [] {
    const auto size = rc::gen::oneOf(between<std::size_t>(1, 300), between<std::size_t>(1, 9000),
                                     between<std::size_t>(1, 200'000));
    const auto steps = *rc::gen::container<std::vector<std::pair<std::size_t, std::uint8_t>>>(
        rc::gen::pair(size, between<std::uint8_t>(0, 255)));
    AllocatorRig rig;
    Pieces model;
    for (const auto& [bytes, choice] : steps) {
      if (choice % 3 == 0 && !model.empty()) {
        rig.allocator.free(
            rig.latch, model.extract(std::next(model.begin(), choice % std::ssize(model))).key());
      } else {
        const std::uint64_t address =
            rig.allocator.allocate(rig.latch, bytes, allocator_limit).value();
        RC_ASSERT(Allocator::piece_bytes(bytes) <= bytes + bytes / 8 + 15);
        RC_ASSERT(model.emplace(address, Allocator::piece_bytes(bytes)).second);
      }
      rig.latch.end_step();
    }
    RC_ASSERT(rig.audited() == model);

    AllocatorRig rebuilt;
    for (const auto& [address, bytes] : model) RC_ASSERT(rebuilt.allocator.claim(address, bytes));
    for (const auto& [address, bytes] : model) RC_ASSERT(!rebuilt.allocator.claim(address, bytes));
    rebuilt.allocator.finish_claims(rebuilt.latch);
    RC_ASSERT(rebuilt.audited() == model);
    for (const auto& [address, bytes] : model) {
      rebuilt.allocator.free(rebuilt.latch, address);
      rebuilt.latch.end_step();
    }
    RC_ASSERT(rebuilt.allocator.top() == 1U);
  });
}

}  // namespace
}  // namespace shmtx::test
