#pragma once

#include <shmtx/detail/container.hpp>

namespace shmtx {

namespace detail {
void queue_push(Transaction& tx, ContainerRef queue, Raw value);
std::optional<Raw> queue_pop(Transaction& tx, ContainerRef queue);
std::size_t queue_size(const View& view, ContainerRef queue);
void queue_destroy(Transaction& tx, ContainerRef queue);
}  // namespace detail

/// A handle to a first-in, first-out queue of trivially copyable values or `std::string`s. Objects
/// and containers can hold it. While the queue has items, a `push` and a `pop` do not conflict.
template <class T>
class Queue : public detail::Container<Queue<T>> {
  using Element = detail::Element<T>;

 public:
  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Queue() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Queue>::root;
  using detail::Container<Queue>::create;
  using detail::Container<Queue>::find;

  void push(Transaction& tx, typename Element::Argument value) const {
    detail::queue_push(tx, this->ref(), Element::encode(value));
  }

  /// Waits for an item, by `Transaction::retry`.
  T pop(Transaction& tx) const {
    const std::optional<detail::Raw> bytes = detail::queue_pop(tx, this->ref());
    if (!bytes) tx.retry();
    return Element::decode(*bytes);
  }

  std::optional<T> try_pop(Transaction& tx) const {
    return detail::decode_if_present<T>(detail::queue_pop(tx, this->ref()));
  }

  /// In a transaction, this conflicts with every `push` and `pop`.
  std::size_t size(const View& view) const { return detail::queue_size(view, this->ref()); }

  /// Frees the queue, its items and its name, but not what the items refer to.
  void destroy(Transaction& tx) const { detail::queue_destroy(tx, this->ref()); }

 private:
  friend class detail::Container<Queue>;

  static const detail::ContainerType& type() {
    static constexpr auto value = detail::container_type("Queue", 16, Element::type());
    return value;
  }
};

template <class T>
inline constexpr detail::Kind detail::kind_of<Queue<T>> = detail::Kind::container;

}  // namespace shmtx
