// The untyped side of `Queue`, and its range.
#pragma once

#include <iterator>
#include <ranges>

#include <shmtx/detail/element.hpp>

namespace shmtx::detail {

void queue_push(Transaction& tx, ContainerRef queue, Raw value);
/// Shows the first item to `take`, and removes it unless that throws. Does nothing if there is
/// none.
void queue_pop(Transaction& tx, ContainerRef queue, FunctionRef<void(Raw)> take);
std::size_t queue_size(const View& view, ContainerRef queue);
void queue_destroy(Transaction& tx, ContainerRef queue);

/// An item of a queue, or with no `value` its end.
struct QueueCursor {
  Tether view;
  ContainerRef queue{};
  ObjectId value = ObjectId::null;
  ObjectId next_link = ObjectId::null;  ///< Null before the first item.
};

void queue_step(QueueCursor& cursor);
Raw queue_value(const QueueCursor& cursor);

template <class T>
class QueueIterator {
 public:
  using value_type = T;
  using reference = T;
  using pointer = void;
  using difference_type = std::ptrdiff_t;
  using iterator_category = std::input_iterator_tag;
  using iterator_concept = std::forward_iterator_tag;

  QueueIterator() = default;
  explicit QueueIterator(QueueCursor cursor) : cursor_(std::move(cursor)) {}

  T operator*() const {
    const Raw value = queue_value(cursor_);
    return decode_element<T>(**cursor_.view, cursor_.queue, value);
  }

  QueueIterator& operator++() {
    queue_step(cursor_);
    return *this;
  }

  QueueIterator operator++(int) { return std::exchange(*this, ++QueueIterator{*this}); }

  friend bool operator==(const QueueIterator& a, const QueueIterator& b) {
    return a.cursor_.value == b.cursor_.value;
  }

 private:
  QueueCursor cursor_;
};

template <class T>
class QueueRange : public std::ranges::view_interface<QueueRange<T>> {
 public:
  QueueRange() = default;
  explicit QueueRange(QueueCursor end) : end_(std::move(end)) {}

  QueueIterator<T> begin() const { return ++end(); }
  QueueIterator<T> end() const { return QueueIterator<T>{end_}; }

 private:
  QueueCursor end_;
};

template <class T>
inline constexpr bool borrows_a_view<QueueRange<T>> = true;

}  // namespace shmtx::detail

template <class T>
inline constexpr bool std::ranges::enable_borrowed_range<shmtx::detail::QueueRange<T>> = true;
