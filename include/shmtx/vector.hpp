#pragma once

#include <shmtx/detail/container.hpp>

namespace shmtx {

namespace detail {
void vector_push(Transaction& tx, ContainerRef vector, Raw value);
Raw vector_pop(Transaction& tx, ContainerRef vector);
Raw vector_get(const View& view, ContainerRef vector, std::size_t index);
void vector_set(Transaction& tx, ContainerRef vector, std::size_t index, Raw value);
std::size_t vector_size(const View& view, ContainerRef vector);
void vector_destroy(Transaction& tx, ContainerRef vector);
}  // namespace detail

/// A handle to an indexed sequence of trivially copyable values or `std::string`s. Objects and
/// containers can hold it. Elements are kept in blocks of about 1 KiB, which is the unit of
/// conflict. An index out of range, or `pop_back` when empty, is `misuse` and leaves the
/// transaction usable.
template <class T>
class Vector : public detail::Container<Vector<T>> {
  using Element = detail::Element<T>;

 public:
  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Vector() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Vector>::root;
  using detail::Container<Vector>::create;
  using detail::Container<Vector>::find;

  void push_back(Transaction& tx, typename Element::Argument value) const {
    detail::vector_push(tx, this->ref(), Element::encode(value));
  }

  /// Returns what it removed.
  T pop_back(Transaction& tx) const { return Element::decode(detail::vector_pop(tx, this->ref())); }

  T get(const View& view, std::size_t index) const {
    return Element::decode(detail::vector_get(view, this->ref(), index));
  }

  void set(Transaction& tx, std::size_t index, typename Element::Argument value) const {
    detail::vector_set(tx, this->ref(), index, Element::encode(value));
  }

  std::size_t size(const View& view) const { return detail::vector_size(view, this->ref()); }

  /// Frees the vector, its elements and its name, but not what the elements refer to.
  void destroy(Transaction& tx) const { detail::vector_destroy(tx, this->ref()); }

 private:
  friend class detail::Container<Vector>;

  static const detail::ContainerType& type() {
    static constexpr auto value = detail::container_type("Vector", 16, Element::type());
    return value;
  }
};

template <class T>
inline constexpr detail::Kind detail::kind_of<Vector<T>> = detail::Kind::container;

}  // namespace shmtx
