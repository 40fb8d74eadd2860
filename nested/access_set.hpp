#pragma once

#include <cstddef>
#include <cstdint>
#include <shmtx/ref.hpp>
#include <span>
#include <utility>
#include <vector>

namespace shmtx::detail {

enum class Effect : std::uint8_t { none, written, destroyed };

/// What a transaction has seen of one object and done to it. Every access counts as a read.
struct Access {
  ObjectId id;

  /// The bytes as first seen. Null if the object did not exist, or is created here.
  const std::byte* original = nullptr;

  /// This transaction's own bytes, current while `effect` is `written`. Once set, it never moves.
  std::byte* copy = nullptr;

  /// For the layer above, which these are handed back to: where the bytes came from, and their
  /// type.
  void* origin = nullptr;
  std::uint64_t type = 0;

  std::uint32_t size = 0;
  std::uint16_t alignment = 1;
  Effect effect = Effect::none;
  bool locked_for_writing = false;

  std::uint64_t saved_by = 0;   ///< The serial of the last level to save an undo record.
  std::uint64_t merged_in = 0;  ///< The serial of the last wave of siblings to change it.

  /// Whether this transaction has created the object, even if it has since taken that back.
  bool is_creation() const { return original == nullptr && origin != nullptr; }

  /// Null if, for this transaction, there is no such object.
  const std::byte* current() const {
    return effect == Effect::none ? original : effect == Effect::written ? copy : nullptr;
  }
};

/// The read and write set, in order of first use. `add` invalidates references to others.
class AccessSet {
 public:
  const Access* find(ObjectId id) const;
  Access* find(ObjectId id) { return const_cast<Access*>(std::as_const(*this).find(id)); }
  Access& add(const Access& access);
  void clear();

  std::span<Access> all() { return accesses_; }
  std::span<const Access> all() const { return accesses_; }

 private:
  std::size_t first_probe(ObjectId id) const;
  void enter(std::size_t position);

  std::vector<Access> accesses_;

  /// Open addressing over positions plus one. Empty while a scan of `accesses_` is quicker.
  std::vector<std::uint32_t> table_;
};

}  // namespace shmtx::detail
