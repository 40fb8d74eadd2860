#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "coordinator/protocol/messages.hpp"
#include "runtime/transaction/decision.hpp"

namespace shmtx::detail::two_phase {

/// The outcomes of a run of sequences, two bits each: 0 for none, 1 for commit, 2 for abort.
struct OutcomePage {
  static constexpr Sequence capacity = 1024;

  std::array<std::uint8_t, capacity / 4> bits;

  std::optional<Decision> get(Sequence sequence) const {
    const unsigned value = (unsigned{bits[sequence % capacity / 4]} >> (sequence % 4 * 2)) & 3U;
    if (value == 0) return std::nullopt;
    return value == 1 ? Decision::commit : Decision::abort;
  }

  /// The first outcome set stays.
  void set(Sequence sequence, Decision decision) {
    if (get(sequence)) return;
    const unsigned value = decision == Decision::commit ? 1 : 2;
    bits[sequence % capacity / 4] |= static_cast<std::uint8_t>(value << (sequence % 4 * 2));
  }
};
static_assert(sizeof(OutcomePage) == 256);

}  // namespace shmtx::detail::two_phase
