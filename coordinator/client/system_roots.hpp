// How two-phase commit finds its own records in a region. Each kind hangs from a system root: a
// built-in object that holds one `ObjectId`.
#pragma once

#include <bit>
#include <cstddef>

#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::two_phase {

/// Part of the stored format. A changed layout takes a new system root.
enum class SystemRoot : std::size_t { outcomes = 0, heuristics = 1 };

/// Null until something has been put there.
template <class T>
const T* find_at_root(const View& view, SystemRoot root) {
  const ObjectId id = read_system_root(view, static_cast<std::size_t>(root));
  return id == ObjectId::null ? nullptr : &view.read(std::bit_cast<Ref<T>>(id));
}

/// The value at a system root, which `make` creates at the first use. It writes the root before it
/// reads anything, so that transactions which lock ask for the write lock first. They then queue up
/// there, instead of deadlocking as they upgrade read locks.
template <class T, class Make>
T take_at_root(Transaction& tx, SystemRoot root, Make make) {
  ObjectId& id = write_system_root(tx, static_cast<std::size_t>(root));
  if (id == ObjectId::null) id = std::bit_cast<ObjectId>(tx.create<T>(make()));
  return tx.read(std::bit_cast<Ref<T>>(id));
}

}  // namespace shmtx::detail::two_phase
