#pragma once

#include <optional>

#include <shmtx/detail/queue_range.hpp>

namespace shmtx {

/// A handle to a first-in, first-out queue of trivially copyable values, `std::string`s or records.
/// Objects, records and containers can hold it. While the queue has items, a `push` and a `pop` do
/// not conflict.
template <class T>
class Queue : public detail::Container<Queue<T>> {
 public:
  /// A forward `std::ranges` view of `T`. Using it after the `View` that it came from has ended is
  /// `misuse`, and so is reading an item that has been popped.
  using Range = detail::QueueRange<T>;

  /// The null handle. Handles compare, and test as `bool`, like a `Ref`.
  Queue() noexcept = default;

  /// `root(tx, name)` finds the one of that name or creates it empty, `create(tx)` makes one with
  /// no name, and `find(view, name)` gives a `std::optional`.
  using detail::Container<Queue>::root;
  using detail::Container<Queue>::create;
  using detail::Container<Queue>::find;

  void push(Transaction& tx, detail::ElementArgument<T> value) const {
    detail::queue_push(tx, this->ref(), detail::Encoded<T>{value}.bytes());
  }

  /// Waits for an item, by `Transaction::retry`.
  T pop(Transaction& tx) const {
    std::optional<T> item = try_pop(tx);
    if (!item) tx.retry();
    return std::move(*item);
  }

  std::optional<T> try_pop(Transaction& tx) const {
    std::optional<T> item;
    detail::queue_pop(tx, this->ref(), [&](detail::Raw bytes) {
      item.emplace(detail::decode_element<T>(tx, this->ref(), bytes));
    });
    return item;
  }

  /// The items from the front on, without taking them.
  Range all(const View& view) const { return Range{{detail::tether_to(view), this->ref()}}; }

  /// In a transaction, this conflicts with every `push` and `pop`.
  std::size_t size(const View& view) const { return detail::queue_size(view, this->ref()); }

  /// Frees the queue, its items and its name, but not what the items refer to.
  void destroy(Transaction& tx) const { detail::queue_destroy(tx, this->ref()); }
};

template <class T>
inline constexpr detail::Kind detail::kind_of<Queue<T>> = detail::Kind::container;

template <class T>
struct detail::HandleParts<Queue<T>> {
  static constexpr Sort sort = Sort::queue;
  using Key = void;
  using Element = T;
};

}  // namespace shmtx
