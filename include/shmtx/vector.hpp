#pragma once

#include <shmtx/detail/element.hpp>

namespace shmtx {

namespace detail {
void vector_push(Transaction& tx, ContainerRef vector, Raw value);
/// The element that `vector_pop` is about to remove.
Raw vector_last(const View& view, ContainerRef vector);
void vector_pop(Transaction& tx, ContainerRef vector);
Raw vector_get(const View& view, ContainerRef vector, std::size_t index);
void vector_set(Transaction& tx, ContainerRef vector, std::size_t index, Raw value);
std::size_t vector_size(const View& view, ContainerRef vector);
void vector_destroy(Transaction& tx, ContainerRef vector);
}  // namespace detail

/// A handle to an indexed sequence of trivially copyable values, `std::string`s or records.
/// Objects, records and containers can hold it. Elements are kept in blocks of about 1 KiB, which
/// is the unit of conflict. An index out of range, or `pop_back` when empty, is `misuse` and leaves
/// the transaction usable.
template <class T>
class Vector : public detail::Container<Vector<T>> {
 public:
  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Vector() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Vector>::root;
  using detail::Container<Vector>::create;
  using detail::Container<Vector>::find;

  void push_back(Transaction& tx, detail::ElementArgument<T> value) const {
    detail::vector_push(tx, this->ref(), detail::Encoded<T>{value}.bytes());
  }

  /// Returns what it removed.
  T pop_back(Transaction& tx) const {
    T last = detail::decode_element<T>(tx, this->ref(), detail::vector_last(tx, this->ref()));
    detail::vector_pop(tx, this->ref());
    return last;
  }

  T get(const View& view, std::size_t index) const {
    return detail::decode_element<T>(view, this->ref(),
                                     detail::vector_get(view, this->ref(), index));
  }

  void set(Transaction& tx, std::size_t index, detail::ElementArgument<T> value) const {
    detail::vector_set(tx, this->ref(), index, detail::Encoded<T>{value}.bytes());
  }

  std::size_t size(const View& view) const { return detail::vector_size(view, this->ref()); }

  /// Frees the vector, its elements and its name, but not what the elements refer to.
  void destroy(Transaction& tx) const { detail::vector_destroy(tx, this->ref()); }
};

template <class T>
inline constexpr detail::Kind detail::kind_of<Vector<T>> = detail::Kind::container;

template <class T>
struct detail::HandleParts<Vector<T>> {
  static constexpr Sort sort = Sort::vector;
  using Key = void;
  using Element = T;
};

}  // namespace shmtx
