#pragma once

#include <string>

#include <shmtx/detail/map_range.hpp>

namespace shmtx {

/// A handle to an ordered set. It is a `Map` with no values, and has the same keys, the same
/// conflicts, and the same `contains`, `erase`, `range`, `prefix`, `all`, `size` and `destroy`.
template <class K>
class Set : public detail::Ordered<Set<K>, K, void> {
 public:
  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Set() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Set>::root;
  using detail::Container<Set>::create;
  using detail::Container<Set>::find;

  /// Returns false if the key is there.
  bool insert(Transaction& tx, typename detail::Key<K>::Argument key) const {
    return detail::map_insert(tx, this->ref(), detail::Key<K>{key}.bytes(), {});
  }
};

template <class K>
inline constexpr detail::Kind detail::kind_of<Set<K>> = detail::Kind::container;

template <class K>
struct detail::HandleParts<Set<K>> {
  static constexpr Sort sort = Sort::set;
  using Key = K;
  using Element = std::string;
};

}  // namespace shmtx
