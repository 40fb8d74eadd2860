#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include <shmtx/detail/addresses.hpp>
#include <shmtx/detail/function_ref.hpp>
#include <shmtx/detail/object_type.hpp>
#include <shmtx/ref.hpp>

namespace shmtx {

namespace detail {
class ObjectAccessor;
struct Handles;
}  // namespace detail

/// One consistent state of a region. Use it from one thread at a time.
class View {
 public:
  View(const View&) = delete;
  View& operator=(const View&) = delete;

  /// The object itself, not a copy, valid until the (sub)transaction or `read` that got it ends.
  /// After writing the object, read it again.
  template <class T>
  const T& read(Ref<T> ref) const {
    return *static_cast<const T*>(read_object(ref.id_, detail::type_of<T>));
  }

  /// The object of that name, if there is one.
  template <class T>
  std::optional<Ref<T>> find(std::string_view name) const {
    const detail::ObjectId id = find_object(name, detail::type_of<T>);
    if (id == detail::ObjectId::null) return std::nullopt;
    return Ref<T>{id};
  }

  /// The names of all objects and containers, or those that start with `prefix`, in order. In a
  /// transaction this conflicts with the creation or destruction of any name.
  std::vector<std::string> names(std::string_view prefix = "") const;

 private:
  friend class Transaction;
  friend struct detail::Handles;

  View() = default;
  View(detail::ObjectAccessor* accessor, std::uint32_t level)
      : accessor_(accessor), level_(level) {}
  ~View() { cut_tether(); }

  void cut_tether() noexcept {
    if (tether_) *std::exchange(tether_, nullptr) = nullptr;
  }

  const void* read_object(detail::ObjectId id, const detail::ObjectType& type) const;
  detail::ObjectId find_object(std::string_view name, const detail::ObjectType& type) const;

  detail::ObjectAccessor* accessor_ = nullptr;
  std::uint32_t level_ = 0;
  /// Shared with its ranges, once it has any, so that they can tell when it has ended.
  mutable std::shared_ptr<const View*> tether_;
};

/// An atomic action. It reads its own writes; nobody else sees them before it commits.
class Transaction : public View {
 public:
  /// Only a transaction from `Region::begin` moves. The one that a body is given stays where it is.
  Transaction(Transaction&& other) noexcept;
  Transaction& operator=(Transaction&& other) noexcept;

  /// Aborts a transaction from `Region::begin` that is still open.
  ~Transaction();

  /// Finds the object of that name, or creates it value-initialised.
  template <class T>
  Ref<T> root(std::string_view name) {
    return initialised<T>(root_object(name, detail::type_of<T>));
  }

  template <class T>
  Ref<T> create(const T& value) {
    return copied(create_object(detail::type_of<T>), value);
  }

  /// Creates a value-initialised object in place, which suits one too large for the stack.
  template <class T>
  Ref<T> create() {
    return initialised<T>(create_object(detail::type_of<T>));
  }

  // The same three, with a warning, for a struct that holds an address.
  template <detail::HoldsAddress T>
  SHMTX_DETAIL_WARN_OF_ADDRESS Ref<T> root(std::string_view name) {
    return initialised<T>(root_object(name, detail::type_of<T>));
  }
  template <detail::HoldsAddress T>
  SHMTX_DETAIL_WARN_OF_ADDRESS Ref<T> create(const T& value) {
    return copied(create_object(detail::type_of<T>), value);
  }
  template <detail::HoldsAddress T>
  SHMTX_DETAIL_WARN_OF_ADDRESS Ref<T> create() {
    return initialised<T>(create_object(detail::type_of<T>));
  }

  /// Destroys the object, and frees its name if it has one.
  template <class T>
  void destroy(Ref<T> ref) {
    destroy_object(ref.id_, detail::type_of<T>);
  }

  /// This transaction's own copy, valid until this (sub)transaction ends. A child calls `write`
  /// itself and never uses an ancestor's reference.
  template <class T>
  T& write(Ref<T> ref) {
    return *static_cast<T*>(write_object(ref.id_, detail::type_of<T>));
  }

  /// Runs `action()` at most once, outside the transaction, after the top level has committed with
  /// the durability it asked for. If it throws, the process terminates.
  template <class Action>
  void on_commit(Action action) {
    if constexpr (std::is_copy_constructible_v<Action>) {
      add_action(std::move(action));
    } else {
      add_action([held = std::make_shared<Action>(std::move(action))] { (*held)(); });
    }
  }

  /// Runs `body(Transaction&)` as a child and returns its result. An exception rolls back the child
  /// alone and passes through.
  template <class Body>
  auto nested(Body&& body) {
    return detail::with_result<Transaction>(body, [this](Child child) { run_nested(child); });
  }

  /// Runs each `body(Transaction&)` as a child, at the same time, with the result of running them
  /// in order. One that used what an earlier one changed is run again. One that throws is rolled
  /// back alone, and once all have ended the exception of the first in order passes through.
  template <class... Bodies>
  void parallel(Bodies&&... bodies) {
    [this](auto... wrapped) {
      const std::array<Child, sizeof...(Bodies)> children{Child{wrapped}...};
      run_parallel(children.size(), [&](Transaction& tx, std::size_t i) { children[i](tx); });
    }([&bodies](Transaction& tx) { std::invoke(bodies, tx); }...);
  }

  /// `parallel` over `body(Transaction&, i)` for each `i` below `count`.
  template <class Body>
  void parallel_for(std::size_t count, Body&& body) {
    run_parallel(count, [&](Transaction& tx, std::size_t i) { std::invoke(body, tx, i); });
  }

  /// Rolls back, sleeps until any process changes something that was read, and runs the body again.
  /// That is `misuse` if nothing was read and there is no time limit.
  [[noreturn]] void retry();

  /// Like `retry`, but the body also runs again at that time of the steady or the system clock.
  /// Reaching it is no error, and it sets no limit on the commit.
  template <class Clock, class Duration>
  [[noreturn]] void retry_until(std::chrono::time_point<Clock, Duration> time) {
    static_assert(std::is_same_v<Clock, std::chrono::steady_clock> ||
                      std::is_same_v<Clock, std::chrono::system_clock>,
                  "retry_until takes a time of the steady or the system clock");
    using Exact = typename Clock::time_point;
    using Rough = std::chrono::time_point<Clock, std::chrono::duration<double>>;
    // Converting a time that is centuries away would overflow.
    constexpr std::chrono::duration<double> reach = std::chrono::years{290};
    const Rough rough = time;
    set_alarm(rough > Rough{reach}    ? Exact::max()
              : rough > Rough{-reach} ? std::chrono::ceil<typename Clock::duration>(time)
                                      : Exact::min());
    retry();
  }

  /// Runs `first` as a child, and `second` instead if it retries. If both retry, so does this.
  template <class First, class Second>
  auto or_else(First&& first, Second&& second) {
    using FirstResult = std::invoke_result_t<First&, Transaction&>;
    using SecondResult = std::invoke_result_t<Second&, Transaction&>;
    static_assert(!std::is_reference_v<FirstResult> && !std::is_reference_v<SecondResult>,
                  "a body must return a value");
    detail::BodyResult<std::common_type_t<FirstResult, SecondResult>> result;
    run_or_else([&](Transaction& tx) { result.run(first, tx); },
                [&](Transaction& tx) { result.run(second, tx); });
    return result.take();
  }

  /// Ends a transaction from `Region::begin`, also when it throws.
  void commit();

  /// Rolls back a transaction from `Region::begin`. Does nothing if it has ended.
  void abort();

 private:
  friend struct detail::Handles;

  using Child = detail::FunctionRef<void(Transaction&)>;

  struct NewObject {
    detail::ObjectId id;
    void* bytes;  ///< Zeroed. Null if the object existed.
  };

  Transaction(detail::ObjectAccessor* accessor, std::uint32_t level, bool owns_session)
      : View(accessor, level), owns_session_(owns_session) {}

  template <class T>
  static Ref<T> initialised(NewObject object) {
    if (object.bytes != nullptr) ::new (object.bytes) T();
    return Ref<T>{object.id};
  }

  template <class T>
  static Ref<T> copied(NewObject object, const T& value) {
    std::memcpy(object.bytes, std::addressof(value), sizeof(T));
    return Ref<T>{object.id};
  }

  NewObject root_object(std::string_view name, const detail::ObjectType& type);
  NewObject create_object(const detail::ObjectType& type);
  void* write_object(detail::ObjectId id, const detail::ObjectType& type);
  void destroy_object(detail::ObjectId id, const detail::ObjectType& type);
  void add_action(std::function<void()> action);
  void set_alarm(std::chrono::steady_clock::time_point time);
  void set_alarm(std::chrono::system_clock::time_point time);
  void run_nested(Child body);
  void run_or_else(Child first, Child second);
  void run_parallel(std::size_t count, detail::FunctionRef<void(Transaction&, std::size_t)> body);

  bool owns_session_ = false;
};

}  // namespace shmtx
