#pragma once

#include <bit>
#include <cstddef>

#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Part of the stored format. A changed layout takes a new anchor.
enum class Anchor : std::size_t { outcomes = 0, heuristics = 1 };

/// Null until something has been put there.
template <class T>
const T* find_anchored(const View& view, Anchor anchor) {
  const ObjectId id = read_anchor(view, static_cast<std::size_t>(anchor));
  return id == ObjectId::null ? nullptr : &view.read(std::bit_cast<Ref<T>>(id));
}

/// Writes the anchor before it reads anything, so that those who lock queue up and never deadlock.
template <class T, class Make>
T take_anchored(Transaction& tx, Anchor anchor, Make make) {
  ObjectId& id = write_anchor(tx, static_cast<std::size_t>(anchor));
  if (id == ObjectId::null) id = std::bit_cast<ObjectId>(tx.create<T>(make()));
  return tx.read(std::bit_cast<Ref<T>>(id));
}

}  // namespace shmtx::detail::two_phase
